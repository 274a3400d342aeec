import { setTimeout as sleep } from 'node:timers/promises';
import { EventType } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { ambient } from './ambient.js';
import { CodedError } from './coded-error.js';
import type { Database } from './database.js';
import { forkOf } from './entity-manager.js';
import { cancelled, timedOut, TransientError, unshielded } from './failures.js';
import type { Habits } from './habits.js';
import { LoneTrip } from './lone-trip.js';
import type { Pool } from './pool.js';
import type { Statement } from './postgres-client.js';
import { Session } from './session.js';
import { Transaction } from './transaction.js';
import type { IsolationLevel, Service, UnitOfWork } from './unit-of-work.js';
import { Work, type Participant } from './work.js';

const FIRST_BACKOFF_MS = 10;
const MAX_BACKOFF_MS = 1000;

/** How a unit of work ended. */
export type TransactionStatus = 'COMMITTED' | 'ROLLED_BACK' | 'DRY_RUN' | 'UNKNOWN';

/** A statement that was sent to PostgreSQL. */
export interface TracedStatement {
  /** The text. The ORM's own statements have their values in it. */
  readonly sql: string;
  /** When it was sent, on the clock of `performance.now()`. */
  readonly startedAt: number;
  /** The time of its round trip, which statements that travelled together share. */
  readonly durationMs: number;
}

export interface JobSettings {
  readonly database: Database;
  /** The pool to use instead of the database's own. */
  readonly pool?: Pool;
  readonly schema?: string;
  /** A manual job has no transaction of its own. */
  readonly mode: 'write' | 'read' | 'manual';
  /** The level for writing. Reading always takes one snapshot. */
  readonly isolation: IsolationLevel;
  /** Set to let a read go to a replica, if one has replayed `position`. */
  readonly replica?: { readonly position?: string };
  readonly caller: string;
  readonly maxAttempts: number;
  readonly timeoutMs: number;
  readonly connectionTimeoutMs: number;
  readonly preparedStatements: boolean;
  /** Set for a query that may have run before. */
  readonly habits?: Habits;
  readonly signal?: AbortSignal;
  readonly replacements?: ReadonlyMap<Service<unknown>, Service<unknown>>;
  readonly participants: (work: Work) => Participant[];
  readonly onBegin?: (uow: UnitOfWork) => unknown;
  readonly onQuery?: (sql: string, field: string | undefined) => void;
  readonly onHookError: (error: unknown) => void;
  /** Keeps the database open, and returns what lets go of it. */
  readonly hold?: () => () => void;
}

/** Something to be done as a unit of work: its attempts, its deadline and its outcome. */
export class Job {
  readonly settings: JobSettings;
  readonly statements: TracedStatement[] = [];
  /** The rows that earlier attempts tried to lock, by table. */
  readonly wantedLocks = new Map<string, Set<string>>();
  attempts = 1;
  work: Work;
  /** Why the job was stopped from outside. */
  abortReason?: CodedError;
  readonly #onAbort = new Set<(reason: Error) => void>();
  readonly #timer: NodeJS.Timeout;
  readonly #letGo?: () => void;
  readonly #onSignal = this.cancel.bind(this);
  #onlyOnce = false;
  #ended = false;

  constructor(settings: JobSettings) {
    this.settings = settings;
    this.work = new Work(this);
    this.#letGo = settings.hold?.();
    this.#timer = setTimeout(() => this.#abort(timedOut(settings.timeoutMs)), settings.timeoutMs);
    if (settings.signal?.aborted) this.cancel();
    else settings.signal?.addEventListener('abort', this.#onSignal);
  }

  get mayRetry(): boolean {
    return this.attempts < this.settings.maxAttempts && !this.abortReason && !this.#onlyOnce;
  }

  cancel(): void {
    this.#abort(cancelled());
  }

  forbidRetry(): void {
    this.#onlyOnce = true;
  }

  /** Runs `block` until an attempt commits or fails for good. */
  async run<T>(block: (uow: UnitOfWork) => T | Promise<T>): Promise<T> {
    let status: TransactionStatus = 'ROLLED_BACK';
    try {
      for (;;) {
        const { work } = this;
        try {
          await work.ready;
          if (work.transaction.failure) throw work.transaction.failure;
          const result = await this.race(work.enter(async () => block(work)));
          if (work.readOnly && work.transaction.fatalFailure) throw work.transaction.fatalFailure;
          if (!work.readOnly && (await this.prepare())) {
            await work.commit();
            status = 'COMMITTED';
          }
          return result;
        } catch (error) {
          status = statusAfter(error);
          if (!(await this.retry(error))) throw transientIn(work, error) ?? unshielded(error);
        }
      }
    } finally {
      await this.end(status);
    }
  }

  /** Does everything short of COMMIT. False if the work is marked rollback-only. */
  async prepare(): Promise<boolean> {
    const { work } = this;
    if (!work.scopes.root.rollbackOnly) await this.race(work.prepareToCommit());
    return !work.scopes.root.rollbackOnly;
  }

  /** Begins a new attempt if this one failed for a reason that may pass, and the limit allows. */
  async retry(error?: unknown): Promise<boolean> {
    if (!this.mayRetry || !transientIn(this.work, error)) return false;
    await this.work.rollback();
    const ceiling = Math.min(FIRST_BACKOFF_MS * 2 ** (this.attempts - 1), MAX_BACKOFF_MS);
    await sleep(Math.random() * ceiling);
    if (this.abortReason) return false;
    this.attempts++;
    this.work = new Work(this);
    return true;
  }

  /** Rolls back unless committed, returns the connection and runs the hooks. Never rejects. */
  async end(status: TransactionStatus): Promise<void> {
    if (this.#ended) return;
    this.#ended = true;
    const { work, settings } = this;
    clearTimeout(this.#timer);
    settings.signal?.removeEventListener('abort', this.#onSignal);
    await work.rollback();
    if (!work.readOnly && status !== 'UNKNOWN') {
      const { afterCommit, afterRollback } = work.scopes.root.hooks;
      const hooks =
        status === 'COMMITTED'
          ? [() => work.tellOrm(EventType.afterTransactionCommit), ...afterCommit]
          : [() => work.tellOrm(EventType.afterTransactionRollback), ...afterRollback];
      let plain: EntityManager | undefined;
      const afterwards = (): EntityManager =>
        (plain ??= forkOf(settings.database.em, settings.schema, false));
      for (const hook of hooks) {
        try {
          await ambient.run({ work, afterwards }, hook);
        } catch (error) {
          settings.onHookError(error);
        }
      }
    }
    this.#letGo?.();
  }

  /** Settles as `promise` does, or rejects as soon as the job is stopped. */
  race<T>(promise: PromiseLike<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.abortReason) reject(this.abortReason);
      this.#onAbort.add(reject);
      promise.then(resolve, reject).then(() => this.#onAbort.delete(reject));
    });
  }

  independent(): Job {
    const { settings } = this;
    // A manual job holds no connection, so the main pool is safe for it.
    const pool = settings.mode === 'manual' ? settings.pool : this.#pool.reserve;
    return new Job({
      ...settings,
      pool,
      mode: 'write',
      replica: undefined,
      signal: undefined,
      habits: undefined,
    });
  }

  newTransaction(): Transaction {
    const { database, mode, isolation, schema, replica, connectionTimeoutMs } = this.settings;
    const { habits, preparedStatements } = this.settings;
    const logger = database.em.config.getLogger();
    const readOnly = mode !== 'write';
    // A standby can't be serializable, and whatever failed the first attempt may be the replica.
    const tryReplica =
      replica &&
      database.replicas.length > 0 &&
      this.attempts === 1 &&
      isolation !== 'serializable';
    const connect = async (): Promise<Session> => {
      const { pool, lease } = (tryReplica &&
        (await database.connectToReplica(replica.position))) || {
        pool: this.#pool,
        lease: await this.#pool.acquire(connectionTimeoutMs),
      };
      return new Session(pool, lease, preparedStatements);
    };
    const expectsLoneRead =
      habits?.expectsLoneRead &&
      mode === 'read' &&
      this.attempts === 1 &&
      this.mayRetry &&
      !schema &&
      isolation !== 'serializable';
    const loneTripFor = (statement: Statement): LoneTrip =>
      statement.brief && preparedStatements && !tryReplica
        ? LoneTrip.shared(this.#pool, statement, connect)
        : new LoneTrip(connect);
    return new Transaction({
      connect,
      loneTripFor: expectsLoneRead ? loneTripFor : undefined,
      readOnly,
      isolation: readOnly && isolation === 'read committed' ? 'repeatable read' : isolation,
      searchPath: schema && `${database.em.getPlatform().quoteIdentifier(schema)}, public`,
      timeoutMs: this.settings.timeoutMs,
      connectionTimeoutMs,
      onStatement: ({ text, fromOrm }, startedAt, durationMs) => {
        this.statements.push({ sql: text, startedAt, durationMs });
        if (!fromOrm) logger.logQuery({ query: text, level: 'info', took: Math.round(durationMs) });
      },
    });
  }

  get #pool(): Pool {
    return this.settings.pool ?? this.settings.database.primary;
  }

  #abort(reason: CodedError): void {
    this.abortReason ??= reason;
    // Once COMMIT is on its way, only PostgreSQL decides.
    if (this.work.transaction.isCommitting) return;
    void this.work.rollback(reason);
    for (const reject of this.#onAbort) reject(reason);
  }
}

/** A resolver may have caught the error, so the transaction's own record counts too. */
export function transientIn(work: Work, error: unknown): TransientError | undefined {
  return [work.transaction.fatalFailure, unshielded(error)].find(
    (failure) => failure instanceof TransientError,
  );
}

export function statusAfter(error: unknown): TransactionStatus {
  const unknown = error instanceof CodedError && error.extensions.code === 'COMMIT_UNKNOWN';
  return unknown ? 'UNKNOWN' : 'ROLLED_BACK';
}
