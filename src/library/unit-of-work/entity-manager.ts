import { FlushMode, type TransactionOptions } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { ambient } from './ambient.js';
import { CodedError } from './coded-error.js';
import { isPostgresError, shielded } from './failures.js';
import { transactionContext } from './mikro-orm.js';
import {
  checkVersionsInTheUpdate,
  keepChangesMadeDuringFlush,
  keepLoadedVersion,
} from './orm-corrections.js';
import type { Result, Statement } from './postgres-client.js';
import type { Work } from './work.js';

const ENDS_THE_TRANSACTION =
  /^\s*(begin|start\s+transaction|commit|end|abort|rollback(?!\s+to\b))\b/i;
const MAY_WRITE = /\b(insert|update|delete|merge|truncate|call|do)\b/i;
const ROW_LOCK = /\bfor (no key )?update\b/gi;

const works = new WeakMap<object, Work>();

export function workOf(em: object | undefined): Work | undefined {
  return em && works.get(em);
}

export function forkOf(
  root: EntityManager,
  schema: string | undefined,
  readOnly: boolean,
): EntityManager {
  const flushMode = readOnly ? FlushMode.COMMIT : FlushMode.AUTO;
  return root.fork({ disableContextResolution: true, flushMode, schema });
}

/** Makes everything that `em` does part of `work`. */
export function bindToWork(em: EntityManager, work: Work): void {
  works.set(em, work);
  em.setTransactionContext(
    transactionContext(em.getConnection('write'), (statement) => runForOrm(work, statement)),
  );
  Object.assign(em, {
    flush: () => work.flusher.flush(),
    transactional: (block: Block, options?: TransactionOptions) => nest(work, block, options),
    begin: refuseControl,
    commit: refuseControl,
    rollback: refuseControl,
    // The result cache is shared: it would keep rolled-back rows and cross snapshots and tenants.
    tryCache: () => Promise.resolve(undefined),
    storeCache: () => Promise.resolve(),
  });
  for (const method of ['persist', 'remove'] as const) {
    const original = em[method].bind(em);
    em[method] = (entity: object) => {
      work.assertWritable();
      return original(entity);
    };
  }
  if (work.readOnly) return;
  checkVersionsInTheUpdate(em);
  keepLoadedVersion(em, (meta) => meta.versionProperty);
  keepChangesMadeDuringFlush(em);
}

async function runForOrm(work: Work, { text, values = [] }: Statement): Promise<Result> {
  try {
    if (ENDS_THE_TRANSACTION.test(text)) await refuseControl();
    if (text.includes('\0')) {
      // The ORM writes values into the text, where a NUL would cut the message short.
      const error = CodedError.badInput({
        field: 'input',
        message: 'must not contain a NUL character',
      });
      if (!work.readOnly) work.transaction.fail(error);
      throw error;
    }
    await work.flusher.flushFor(text);
    const alone = values.length > 0 || text.includes(';');
    const result = await work.query({ text, values, alone, fromOrm: true });
    if (!work.flusher.isInside && MAY_WRITE.test(text.replace(ROW_LOCK, ''))) work.directWrites++;
    return result;
  } catch (error) {
    throw isPostgresError(error) ? error : shielded(error as Error);
  }
}

type Block = (em: EntityManager) => unknown;

async function nest(work: Work, block: Block, options?: TransactionOptions): Promise<unknown> {
  const propagation: string = options?.propagation ?? 'nested';
  if (propagation === 'requires_new') return work.independent(({ em }) => block(em));
  if (propagation === 'never' || propagation === 'not_supported') return refuseControl();
  const joins = propagation !== 'nested' || work.readOnly;
  return joins ? block(work.em) : work.savepoint(() => block(work.em));
}

function refuseControl(): Promise<never> {
  const message =
    'The unit of work begins and ends the transaction. ' +
    'Use uow.savepoint(), uow.independent() or a manual field instead.';
  return Promise.reject(new Error(message));
}

const joined = new WeakSet<object>();

/** Makes the ORM's global EntityManager stand for the current unit of work's, when there is one. */
export function joinGlobalEntityManager(global: EntityManager): void {
  if (joined.has(global)) return;
  joined.add(global);
  const current = (): EntityManager | undefined => {
    const em = ambient.getStore()?.work.em;
    return em?.config === global.config ? em : undefined;
  };
  const previous = global.config.get('context');
  global.config.set('context', (name: string) => current() ?? previous(name));
  // These don't go by the context, or not as far as our versions of them.
  const methods = ['flush', 'persist', 'remove', 'transactional', 'begin', 'commit', 'rollback'];
  type Methods = Record<string, (...args: unknown[]) => unknown>;
  for (const name of methods) {
    const original = (global as unknown as Methods)[name]!.bind(global);
    (global as unknown as Methods)[name] = (...args) => {
      const em = current() as Methods | undefined;
      return em ? em[name]!(...args) : original(...args);
    };
  }
}
