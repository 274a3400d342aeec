import {
  Reference,
  ReferenceKind,
  Utils,
  type Collection,
  type EntityMetadata,
  type EntityProperty,
} from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { nameOf } from './mikro-orm.js';

export type Entity = Record<string, unknown>;

/** The ORM's record of one entity. */
export interface EntityState {
  readonly __meta: EntityMetadata;
  __em?: EntityManager;
  __initialized: boolean;
  __managed?: boolean;
  __data: Entity;
  __originalEntityData?: Entity;
  __loadedProperties: Set<string>;
  getPrimaryKey(): unknown;
}

export function stateOf(entity: object): EntityState {
  return (entity as { __helper: EntityState }).__helper;
}

export function isCollection(value: unknown): value is Collection<Entity> {
  return Utils.isCollection(value);
}

export function isNew(entity: object): boolean {
  return !stateOf(entity).__originalEntityData;
}

/** Whether a flush would write the entity's own row. */
export function hasUnflushedRow(em: EntityManager, entity: object): boolean {
  const { __meta: meta, __originalEntityData: original } = stateOf(entity);
  if (!original) return true;
  const comparator = em.getComparator();
  const current = comparator.prepareEntity(entity);
  return Utils.hasObjectKeys(comparator.diffEntities(nameOf(meta), original, current));
}

/** Whether a flush would write to a table that `isRead` accepts. */
export function hasUnflushed(em: EntityManager, isRead: (table: string) => boolean): boolean {
  const orm = em.getUnitOfWork();
  const answers = new Map<EntityMetadata, boolean>();
  const reads = (meta: EntityMetadata): boolean => {
    if (!answers.has(meta)) answers.set(meta, isRead(meta.tableName));
    return answers.get(meta)!;
  };
  for (const removed of [...orm.getRemoveStack(), ...orm.getOrphanRemoveStack()]) {
    const meta = stateOf(removed).__meta;
    // A removal cascades, so the tables of its relations count too.
    if (reads(meta) || meta.relations.some(({ targetMeta }) => reads(targetMeta!))) return true;
  }
  // Grows as we go: the flush also inserts new entities that are merely reachable.
  const entities = new Set<object>([...orm.getIdentityMap(), ...orm.getPersistStack()]);
  for (const entity of entities) {
    const meta = stateOf(entity).__meta;
    if (reads(meta) && hasUnflushedRow(em, entity)) return true;
    for (const relation of meta.relations) {
      const value = (entity as Entity)[relation.name];
      if (isCollection(value)) {
        if (!value.isDirty() && !isNew(entity)) continue;
        if (isManyToMany(relation) && isRead(relation.pivotTable)) return true;
        for (const item of value.getItems(false)) entities.add(item);
      } else if (Utils.isEntity(value, true)) {
        entities.add(Reference.unwrapReference(value as object));
      }
    }
  }
  return false;
}

function isManyToMany(relation: EntityProperty): boolean {
  return relation.kind === ReferenceKind.MANY_TO_MANY;
}
