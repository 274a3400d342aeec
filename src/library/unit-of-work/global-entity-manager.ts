import type { EntityManager } from '@mikro-orm/postgresql';
import { ambient } from './ambient.js';
import { override } from './override.js';

/** These don't go by the ORM's context, or not as far as our versions of them. */
const FORWARDED = [
  'persist',
  'remove',
  'refresh',
  'transactional',
  'begin',
  'commit',
  'rollback',
  'getConnection',
  'getKnex',
  'addFilter',
  'setFilterParams',
];

type Methods = Record<string, ((...args: unknown[]) => unknown) | undefined>;

const joined = new WeakSet<object>();

/** Makes the ORM's global EntityManager stand for the current unit of work's, when there is one. */
export function joinGlobalEntityManager(global: EntityManager): void {
  if (joined.has(global)) return;
  joined.add(global);
  const current = (): EntityManager | undefined => {
    const frame = ambient.getStore();
    const em = frame?.afterwards?.() ?? frame?.work.em;
    return em?.config === global.config ? em : undefined;
  };
  const previous = global.config.get('context');
  global.config.set('context', (name: string) => current() ?? previous(name));
  const methods = global as unknown as Methods;
  for (const name of FORWARDED) {
    if (!methods[name]) continue;
    override(methods, name, (original) => (...args) => {
      const em = current() as Methods | undefined;
      return em ? em[name]!(...args) : original!(...args);
    });
  }
}
