// We have no earlier state of what a failed block loaded. The database has, or the row is gone.
import { Collection, type EntityMetadata } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { isCollection, stateOf, type Entity } from './entity-state.js';
import { nameOf } from './mikro-orm.js';

export function collectionsOf(entity: object): Collection<Entity>[] {
  const { relations } = stateOf(entity).__meta;
  return relations.map(({ name }) => (entity as Entity)[name]).filter(isCollection);
}

/** Sets a collection's items and nothing else. The ORM's own methods also change the items. */
export function refill(
  collection: Collection<Entity>,
  items: readonly Entity[],
  flushed: readonly Entity[] = items,
): void {
  if (collection.isInitialized()) collection.hydrate([], false, collection.isPartial());
  for (const item of collection.getItems(false)) collection.removeWithoutPropagation(item);
  for (const item of flushed) collection.addWithoutPropagation(item);
  collection.takeSnapshot();
  const kept = new Set(items);
  for (const item of flushed) if (!kept.has(item)) collection.removeWithoutPropagation(item);
  for (const item of items) collection.addWithoutPropagation(item);
}

/** Reads the entities' rows again, and forgets the entities that have none. */
export async function reloadRows(em: EntityManager, entities: readonly object[]): Promise<void> {
  for (const [meta, group] of groupBy(entities, (entity) => stateOf(entity).__meta)) {
    const keys = group.map((entity) => stateOf(entity).getPrimaryKey());
    const options = { refresh: true, filters: false, populate: lazyInUse(meta, group) as never[] };
    const found = new Set<object>(await em.find(nameOf(meta), keys as never, options));
    for (const entity of group) if (!found.has(entity)) em.getUnitOfWork().unsetIdentity(entity);
  }
}

/** In place, as code may hold the collection itself. */
export async function reloadCollections(
  em: EntityManager,
  collections: readonly Collection<Entity>[],
): Promise<void> {
  // The ORM fills only unloaded collections, unless it may overwrite their items' values too.
  const standIns = new Map(collections.map((collection) => [collection, unload(collection)]));
  // We don't know what condition a partial one was loaded under.
  const whole = collections.filter((each) => each.isInitialized() && !each.isPartial());
  for (const [{ name }, group] of groupBy(whole, ({ property }) => property)) {
    const owners = group.map(({ owner }) => owner as Entity);
    await em.populate(owners, [name] as never[]);
    for (const collection of group) {
      (collection.owner as Entity)[name] = collection;
      refill(collection, standIns.get(collection)!.getItems());
    }
  }
}

function unload({ owner, property }: Collection<Entity>): Collection<Entity> {
  return Collection.create<Entity>(owner as Entity, property.name as never, undefined, false);
}

function lazyInUse(meta: EntityMetadata, entities: readonly object[]): string[] {
  const isSet = (name: string): boolean =>
    entities.some((entity) => (entity as Entity)[name] !== undefined);
  return meta.props.filter(({ lazy, name }) => lazy && isSet(name)).map(({ name }) => name);
}

function groupBy<T, Key>(items: readonly T[], keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key)!.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
