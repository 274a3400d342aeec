import { Reference } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { stateOf, type Entity } from '../unit-of-work/entity-state.js';
import { nameOf } from '../unit-of-work/mikro-orm.js';
import { AggregateRoot } from './aggregate-root.js';
import { heldBy } from './table.js';

/** The aggregates that a changed entity belongs to: two if it is a child that has moved. */
export function rootsOf(em: EntityManager, entity: object): AggregateRoot[] {
  if (entity instanceof AggregateRoot) return [entity];
  return parentsOf(em, entity).flatMap((parent) => rootsOf(em, parent));
}

/** Whether `rootsOf` can answer, and its roots have their versions. */
export function isLoadedUpToRoots(em: EntityManager, entity: object): boolean {
  return (
    !isUnloadedMember(em, entity) &&
    parentsOf(em, entity).every((parent) => isLoadedUpToRoots(em, parent))
  );
}

export async function loadUpToRoots(em: EntityManager, entity: object): Promise<void> {
  if (isUnloadedMember(em, entity)) await loadKeepingChanges(em, entity);
  for (const parent of parentsOf(em, entity)) await loadUpToRoots(em, parent);
}

function isUnloadedMember(em: EntityManager, entity: object): boolean {
  const { __meta: meta, __initialized: loaded } = stateOf(entity);
  return !loaded && (entity instanceof AggregateRoot || heldBy(meta, em) !== null);
}

function parentsOf(em: EntityManager, entity: object): object[] {
  const { __meta: meta, __originalEntityData: original } = stateOf(entity);
  const parent = heldBy(meta, em)?.parent;
  if (!parent) return [];
  const objectFor = (key: unknown): object =>
    typeof key === 'object'
      ? Reference.unwrapReference<Entity>(key as Entity)
      : em.getReference<object>(nameOf(parent.targetMeta!), key as never);
  const [now, before] = [(entity as Entity)[parent.name], original?.[parent.name]]
    .filter((key) => key != null)
    .map(objectFor);
  return now && before && now !== before ? [now, before] : now ? [now] : [];
}

/** The values given to a reference, which the ORM overwrites when it loads the row. */
export function assignedTo(reference: object): Entity {
  return Object.fromEntries(Object.entries(reference).filter(([, value]) => value !== undefined));
}

async function loadKeepingChanges(em: EntityManager, reference: object): Promise<void> {
  const state = stateOf(reference);
  const assigned = assignedTo(reference);
  await em.findOne(nameOf(state.__meta), state.getPrimaryKey() as never, {
    filters: false,
    refresh: true,
  });
  for (const changeSet of em.getUnitOfWork().getChangeSets()) {
    if (changeSet.entity === reference)
      changeSet.originalEntity = { ...state.__originalEntityData };
  }
  Object.assign(reference, assigned);
}
