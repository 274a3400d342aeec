import type { EntityManager } from '@mikro-orm/postgresql';
import { Attachment } from './attachment.js';
import { override } from './override.js';

export interface Write {
  readonly kind: 'insert' | 'delete';
  readonly entity: object;
}

const logs = new Attachment<Write[]>();

/** The inserts and deletes since the first call, of which the identity map keeps no trace. */
export function writeLogOf(em: EntityManager): Write[] {
  const begun = logs.get(em);
  if (begun) return begun;
  const log: Write[] = [];
  logs.set(em, log);
  const persister = em.getUnitOfWork().getChangeSetPersister();
  const methods = [
    ['insert', 'executeInserts'],
    ['delete', 'executeDeletes'],
  ] as const;
  for (const [kind, method] of methods) {
    override(persister, method, (execute) => (changeSets, ...rest) => {
      for (const { entity } of changeSets) log.push({ kind, entity });
      return execute(changeSets, ...rest);
    });
  }
  return log;
}
