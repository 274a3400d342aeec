import { FlushMode, type Connection, type TransactionOptions } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { Attachment } from './attachment.js';
import { isNew, stateOf } from './entity-state.js';
import { ISOLATION_LEVELS } from './isolation.js';
import { transactionContext } from './mikro-orm.js';
import {
  checkVersionsInTheUpdate,
  keepChangesMadeDuringFlush,
  keepLoadedVersion,
} from './orm-corrections.js';
import { controlRefused, runForOrm } from './orm-statements.js';
import { override } from './override.js';
import type { Work } from './work.js';

const works = new Attachment<Work>();

export function workOf(em: object | undefined): Work | undefined {
  return works.get(em);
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
  const connection = em.getDriver().getConnection('write');
  const context = transactionContext(connection, (statement) => runForOrm(work, statement));
  em.setTransactionContext(context);
  const [persist, remove, refresh] = [em.persist.bind(em), em.remove.bind(em), em.refresh.bind(em)];
  const refuse = (): Promise<never> => Promise.reject(controlRefused());
  Object.assign(em, {
    persist: (entities: object) => (queueWrite(work, entities, persist, false), em),
    remove: (entities: object) => (queueWrite(work, entities, remove, true), em),
    // Its read must not flush the very change that it is asked to discard.
    refresh: (entity: object, options?: object) =>
      work.flusher.withoutFlushing(() => refresh(entity, options)),
    transactional: (block: Block, options?: TransactionOptions) => nest(work, block, options),
    begin: refuse,
    commit: refuse,
    rollback: refuse,
    getConnection: () => inTransaction(connection, context),
    getKnex: () => context,
    // The result cache is shared: it would keep rolled-back rows and cross snapshots and tenants.
    tryCache: () => Promise.resolve(undefined),
    storeCache: () => Promise.resolve(),
  });
  // Here and not on `em`, because the global EntityManager and its request forks end up here too.
  override(em.getUnitOfWork(), 'commit', () => () => work.flusher.flush());
  if (work.readOnly) return countFilterChanges(em, work);
  checkVersionsInTheUpdate(em);
  keepLoadedVersion(em, (meta) => meta.versionProperty);
  keepChangesMadeDuringFlush(em);
}

function countFilterChanges(em: EntityManager, work: Work): void {
  const methods = em as unknown as Record<string, (...args: unknown[]) => unknown>;
  for (const name of ['addFilter', 'setFilterParams']) {
    override(
      methods,
      name,
      (change) =>
        (...args) => (work.viewChanges++, change(...args)),
    );
  }
}

function queueWrite(
  work: Work,
  entities: object,
  write: (entities: object) => unknown,
  removes: boolean,
): void {
  const all = Symbol.iterator in entities ? [...(entities as Iterable<object>)] : [entities];
  const known = all.filter((entity) => stateOf(entity)?.__meta && !isNew(entity));
  // Version 7 persists a collection's items as it loads them.
  if (removes || known.length < all.length || !work.readOnly) work.assertWritable();
  // An entity from outside keeps this attempt's changes, so another would lose them or double them.
  if (known.some((entity) => stateOf(entity).__em !== work.em)) work.job.forbidRetry();
  write(entities);
  if (!work.readOnly && work.scope !== work.scopes.innermost && !work.flusher.isInside) {
    // Parallel code has a savepoint open, and its failure would take this write along. So repeat it after.
    work.inTurn(async () => write(entities)).catch(() => {});
  }
}

function inTransaction(connection: Connection, context: unknown): Connection {
  return new Proxy(connection, {
    get(target, name) {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== 'function') return member;
      if (name === 'getKnex') return () => context;
      return (...args: unknown[]): unknown => {
        if (name === 'execute') args[3] ??= context;
        return member.apply(target, args);
      };
    },
  });
}

type Block = (em: EntityManager) => unknown;

async function nest(work: Work, block: Block, options: TransactionOptions = {}): Promise<unknown> {
  const { propagation = 'nested', isolationLevel } = options as {
    propagation?: string;
    isolationLevel?: never;
  };
  const { isolation } = work.job.settings;
  if (ISOLATION_LEVELS.indexOf(isolationLevel!) > ISOLATION_LEVELS.indexOf(isolation)) {
    throw new Error(
      `The operation runs at ${isolation}. Ask for ${isolationLevel} on its root field.`,
    );
  }
  if (propagation === 'requires_new') return work.independent(({ em }) => block(em));
  if (propagation === 'never' || propagation === 'not_supported') throw controlRefused();
  const joins = propagation !== 'nested' || work.readOnly;
  return joins ? block(work.em) : work.savepoint(() => block(work.em));
}
