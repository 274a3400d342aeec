import { Collection, Utils, type EntityMetadata } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { isCollection, isNew, stateOf, type Entity } from './entity-state.js';
import { nameOf } from './mikro-orm.js';

type Undo = () => void;

/** The identity map at one moment. Restoring works in place, so held references stay usable. */
export class MemorySnapshot {
  readonly #em: EntityManager;
  readonly #entities: Set<object>;
  readonly #seen = new Set<object>();
  readonly #references = new Set<object>();
  readonly #loadedCollections: Undo[] = [];
  readonly #values: Undo[] = [];
  readonly #unloadedCollections: Undo[] = [];
  readonly #queuedWrites: Undo[];

  constructor(em: EntityManager) {
    this.#em = em;
    const orm = em.getUnitOfWork();
    this.#entities = new Set([...orm.getIdentityMap(), ...orm.getPersistStack()]);
    for (const entity of this.#entities) this.#captureEntity(entity as Entity);
    const stacks = [orm.getPersistStack(), orm.getRemoveStack(), orm.getOrphanRemoveStack()];
    this.#queuedWrites = stacks.map(captureSet);
  }

  /** Call it after the database has gone back, as it reads rows again. */
  async restore(): Promise<void> {
    const orm = this.#em.getUnitOfWork();
    const identityMap = orm.getIdentityMap();
    const later = [...identityMap].filter(
      (entity) => !this.#entities.has(entity) || this.#references.has(entity),
    );
    const loadedLater = later.filter((entity) => stateOf(entity).__initialized && !isNew(entity));
    const populated = loadedLater.map((entity) => [entity, loadedCollections(entity)] as const);

    // Refilling a collection also sets its items' properties, so the values go back after it.
    for (const undo of [...this.#loadedCollections, ...this.#values, ...this.#unloadedCollections])
      undo();
    for (const entity of later) if (isNew(entity)) identityMap.delete(entity);
    for (const entity of this.#entities) {
      if (stateOf(entity).__managed) identityMap.store(entity);
    }
    await this.#reload(populated);
    for (const undo of this.#queuedWrites) undo();
  }

  /** We have no earlier state of what the block loaded. The database has, or the row is gone. */
  async #reload(entities: (readonly [object, string[]])[]): Promise<void> {
    const byType = new Map<EntityMetadata, { rows: object[]; populate: Set<string> }>();
    for (const [entity, collections] of entities) {
      const meta = stateOf(entity).__meta;
      if (!byType.has(meta)) byType.set(meta, { rows: [], populate: new Set() });
      const group = byType.get(meta)!;
      group.rows.push(entity);
      for (const name of collections) {
        group.populate.add(name);
        Collection.create(entity, name as never, undefined, false);
      }
    }
    for (const [meta, { rows, populate }] of byType) {
      const options = { refresh: true, filters: false, populate: [...populate] as never[] };
      const keys = rows.map((entity) => stateOf(entity).getPrimaryKey());
      const found = new Set<object>(await this.#em.find(nameOf(meta), keys as never, options));
      for (const entity of rows) {
        if (!found.has(entity)) this.#em.getUnitOfWork().unsetIdentity(entity);
      }
    }
  }

  #captureEntity(entity: Entity): void {
    const state = stateOf(entity);
    if (!state.__initialized) this.#references.add(entity);
    this.#captureProperties(entity);
    this.#captureProperties(state);
    for (const part of [state.__data, state.__originalEntityData, state.__loadedProperties]) {
      this.#capture(part, false);
    }
    for (const [name, value] of Object.entries(entity)) {
      this.#capture(value, name in state.__meta.properties);
    }
  }

  /** Other classes' instances are entered only under a mapped property: elsewhere may be a service. */
  #capture(value: unknown, mapped: boolean): void {
    if (typeof value !== 'object' || value === null || this.#seen.has(value)) return;
    if (isEntityOrReference(value)) return;
    if (isCollection(value)) return this.#captureCollection(value);
    const restorable = Array.isArray(value) || value instanceof Set || value instanceof Date;
    if (!(mapped || restorable || Utils.isPlainObject(value))) return;
    this.#seen.add(value);
    if (value instanceof Date) {
      const time = value.getTime();
      this.#values.push(() => value.setTime(time));
    } else if (value instanceof Set) {
      this.#values.push(captureSet(value));
    } else if (value instanceof Uint8Array) {
      const bytes = Uint8Array.from(value);
      this.#values.push(() => value.set(bytes));
    } else {
      this.#captureProperties(value);
      for (const inner of Object.values(value)) this.#capture(inner, mapped);
    }
  }

  /** By descriptor, so that going back runs none of the ORM's setters. */
  #captureProperties(object: object): void {
    if (Object.isFrozen(object)) return;
    const descriptors = Object.getOwnPropertyDescriptors(object);
    this.#values.push(() => {
      for (const key of Reflect.ownKeys(object)) {
        if (!Object.hasOwn(descriptors, key)) Reflect.deleteProperty(object, key);
      }
      Object.defineProperties(object, descriptors);
    });
  }

  #captureCollection(collection: Collection<Entity>): void {
    if (this.#seen.has(collection)) return;
    this.#seen.add(collection);
    const items = collection.getItems(false);
    const flushed = collection.getSnapshot() ?? [];
    const [loaded, dirty] = [collection.isInitialized(), collection.isDirty()];
    if (loaded) {
      this.#loadedCollections.push(() => {
        collection.hydrate(dirty ? flushed : items);
        if (dirty) collection.set(items);
      });
    } else {
      // A collection can't be unloaded, so its owner gets a new one.
      this.#unloadedCollections.push(() => {
        if (!collection.isInitialized() && collection.getItems(false).length === items.length)
          return;
        const { owner, property } = collection;
        const fresh = Collection.create<Entity>(
          owner as Entity,
          property.name as never,
          undefined,
          false,
        );
        if (dirty) fresh.add(items);
      });
    }
  }
}

function isEntityOrReference(value: object): boolean {
  return Utils.isEntity(value, true);
}

function captureSet(set: Set<unknown>): Undo {
  const items = [...set];
  return () => {
    set.clear();
    for (const item of items) set.add(item);
  };
}

function loadedCollections(entity: object): string[] {
  return stateOf(entity)
    .__meta.relations.map(({ name }) => name)
    .filter((name) => {
      const value = (entity as Entity)[name];
      return isCollection(value) && (value.isInitialized() || value.isDirty());
    });
}
