import type { EntityManager } from '@mikro-orm/postgresql';

export interface Write {
  readonly kind: 'insert' | 'delete';
  readonly entity: object;
}

const logs = new WeakMap<EntityManager, Write[]>();

/** The inserts and deletes since the first call, of which the identity map keeps no trace. */
export function writeLogOf(em: EntityManager): Write[] {
  if (logs.has(em)) return logs.get(em)!;
  const log: Write[] = [];
  logs.set(em, log);
  const persister = em.getUnitOfWork().getChangeSetPersister();
  const methods = [
    ['insert', 'executeInserts'],
    ['delete', 'executeDeletes'],
  ] as const;
  for (const [kind, method] of methods) {
    const execute = persister[method].bind(persister);
    persister[method] = (changeSets, ...rest) => {
      for (const { entity } of changeSets) log.push({ kind, entity });
      return execute(changeSets, ...rest);
    };
  }
  return log;
}
