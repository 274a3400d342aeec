// Places where MikroORM 6.6 or 7.2 can lose a write. Each is corrected on one fork, never globally.
import { ChangeSetType, type ChangeSet, type EntityMetadata } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { isNew, stateOf, type Entity } from './entity-state.js';
import { override } from './override.js';

/** A batch update checks versions in a separate SELECT, which two transactions can both pass. */
export function checkVersionsInTheUpdate(em: EntityManager): void {
  const persister = em.getUnitOfWork().getChangeSetPersister();

  override(
    persister,
    'executeUpdates',
    (executeUpdates) =>
      async (changeSets, batched, ...rest) => {
        const { versionProperty, concurrencyCheckKeys } = changeSets[0]!.meta;
        const checked = Boolean(versionProperty) || concurrencyCheckKeys.size > 0;
        if (!batched || !checked || changeSets.length === 1)
          return executeUpdates(changeSets, batched, ...rest);
        // All at once, so that they share a round trip, and all ended before a failure is thrown.
        const updates = changeSets.map((changeSet) => executeUpdates([changeSet], false, ...rest));
        await Promise.allSettled(updates);
        await Promise.all(updates);
      },
  );
}

/** Reading a loaded row again adopts its newer version, and a stale change then passes the check. */
export function keepLoadedVersion(
  em: EntityManager,
  versionOf: (meta: EntityMetadata) => string | undefined,
): void {
  const factory = em.getEntityFactory();

  override(factory, 'mergeData', (mergeData) => (meta, entity, data, options) => {
    const version = versionOf(meta as EntityMetadata);
    const loaded = version && (entity as Entity)[version];
    const kept =
      loaded != null && stateOf(entity).__initialized ? { ...data, [version!]: loaded } : data;
    mergeData(meta, entity, kept, options);
  });
}

/** A flush ends by marking everything as written, even what parallel code changed meanwhile. */
export function keepChangesMadeDuringFlush(em: EntityManager): void {
  const orm = em.getUnitOfWork();
  const internals = orm as unknown as { postCommitCleanup(): void };

  override(internals, 'postCommitCleanup', (cleanUp) => () => {
    const cleared = orm.getIdentityMap()[Symbol.iterator]().next().done;
    const late = [
      [orm.getPersistStack(), isNew],
      [orm.getRemoveStack(), isStored],
      [orm.getOrphanRemoveStack(), isStored],
    ] as const;
    const kept = late.map(([stack, unwritten]) => (cleared ? [] : [...stack].filter(unwritten)));
    for (const changeSet of orm.getChangeSets())
      rememberWhatWasWritten(changeSet as ChangeSet<Entity>);
    cleanUp();
    late.forEach(([stack], n) => kept[n]!.forEach((entity) => stack.add(entity)));
  });
}

function isStored(entity: object): boolean {
  return !isNew(entity);
}

function rememberWhatWasWritten({
  type,
  entity,
  meta,
  payload,
  originalEntity,
}: ChangeSet<Entity>): void {
  const remembered = stateOf(entity).__originalEntityData;
  if (type !== ChangeSetType.UPDATE || !remembered || !originalEntity) return;
  for (const name in originalEntity) {
    const property = meta.properties[name];
    if (!property || property.version || property.generated) continue;
    const written: unknown = name in payload ? payload[name] : originalEntity[name];
    // An object in the payload may be an SQL fragment or a key to come, not the stored value.
    const isValue = !(name in payload) || typeof written !== 'object' || written === null;
    if (isValue) remembered[name] = written;
  }
}
