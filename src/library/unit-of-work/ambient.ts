import { AsyncLocalStorage } from 'node:async_hooks';
import type { EntityManager } from '@mikro-orm/postgresql';
import type { Scope } from './scopes.js';
import type { UnitOfWork } from './unit-of-work.js';
import type { Work } from './work.js';

/** Where the running code stands. */
export interface Frame {
  readonly work: Work;
  /** The savepoint that it is in. */
  readonly scope?: Scope;
  /** The flush that it is part of. */
  readonly flush?: object;
  /** The GraphQL field that it resolves. Known only while statements are traced. */
  readonly field?: string;
  /** Where it stood before it began an independent unit of work. */
  readonly outer?: Frame;
  /** Set in the hooks that run once the work has ended: a plain EntityManager for its database. */
  readonly afterwards?: () => EntityManager;
}

export const ambient = new AsyncLocalStorage<Frame | undefined>();

export function frameOf(work: Work): Frame {
  let frame = ambient.getStore();
  while (frame && frame.work !== work) frame = frame.outer;
  return frame ?? { work };
}

/** The unit of work that the calling code runs in. Throws outside one. */
export function currentUnitOfWork(): UnitOfWork {
  const frame = ambient.getStore();
  if (frame && !frame.afterwards) return frame.work;
  throw new Error(
    'There is no current unit of work. Call this from a resolver or runInUnitOfWork.',
  );
}
