import {
  commitStatus,
  endAbandoned,
  LOG_POSITION,
  openingSelect,
  type TransactionId,
} from './commit-status.js';
import {
  commitUnknown,
  conflict,
  connectionLost,
  finished,
  isPostgresError,
  TransientError,
} from './failures.js';
import type { LoneTrip } from './lone-trip.js';
import type { Result, Statement } from './postgres-client.js';
import type { Reply } from './round-trip.js';
import type { Session } from './session.js';
import type { IsolationLevel } from './unit-of-work.js';

/** How long a connection may take to answer ROLLBACK before we close it instead. */
const ROLLBACK_PATIENCE_MS = 2000;

/**
 * An error aborts a PostgreSQL transaction, but a query's other fields must still resolve. Going
 * back to this savepoint revives the transaction and keeps its snapshot.
 */
const MARK_READS: Statement = { text: 'savepoint reads' };
const REVIVE_READS: Statement = { text: 'rollback to savepoint reads' };
const CHANGES_A_SETTING = /^\s*set\b|\bset_config\b/i;

export interface TransactionOptions {
  readonly connect: () => Promise<Session>;
  readonly readOnly: boolean;
  readonly isolation: IsolationLevel;
  readonly searchPath: string | undefined;

  /**
   * One statement is a snapshot by itself, so a lone read of our own needs neither BEGIN nor
   * ROLLBACK. If a second one follows after all, the attempt fails, and the next has a transaction.
   */
  readonly loneTripFor?: (statement: Statement) => LoneTrip;
  /** The operation's deadline, which is also how long we wait for COMMIT's answer. */
  readonly timeoutMs: number;
  /** How long to keep asking what became of a COMMIT that got none. */
  readonly connectionTimeoutMs: number;
  readonly onStatement: (statement: Statement, startedAt: number, durationMs: number) => void;
}

interface Queued {
  readonly statement: Statement;
  readonly resolve?: (result: Result) => void;
  readonly reject?: (error: Error) => void;
}

/**
 * One PostgreSQL transaction. It takes a connection at its first statement, and statements that
 * wait together travel together, BEGIN among them.
 */
export class Transaction {
  /** COMMIT has been sent, and its outcome is not yet known. */
  isCommitting = false;
  readonly #options: TransactionOptions;
  #session?: Session;
  #trip?: LoneTrip;
  #queue: Queued[] = [];
  #inFlight: Queued[] = [];
  #sending?: Promise<void>;
  #id?: TransactionId;
  #ending?: Promise<unknown>;
  #asked = 0;
  #askedAdHoc = false;

  #error?: Error;
  #fatal?: Error;

  constructor(options: TransactionOptions) {
    this.#options = options;
  }

  /** Why it cannot commit. */
  get failure(): Error | undefined {
    return this.#fatal ?? this.#error;
  }

  /** A failure that no savepoint can undo. */
  get fatalFailure(): Error | undefined {
    return this.#fatal;
  }

  /** Settles when the statements given so far have been answered. Undefined if they all have. */
  get busy(): Promise<void> | undefined {
    return this.#sending;
  }

  /** Whether it has needed no more than a lone trip can serve. */
  get hasOnlyLoneRead(): boolean {
    return this.#asked <= 1 && !this.#askedAdHoc;
  }

  query(statement: Statement): Promise<Result> {
    this.#asked++;
    this.#askedAdHoc ||= !statement.prepare;
    if (this.#trip) this.#fatal ??= conflict();
    const refusal = this.failure ?? (this.#ending && finished());
    if (refusal) return Promise.reject(refusal);
    return new Promise((resolve, reject) => this.#enqueue({ statement, resolve, reject }));
  }

  /** Sends a write without waiting for it. If it fails, so does the transaction. */
  queue(statement: Statement): void {
    if (!this.failure && !this.#ending) this.#enqueue({ statement, reject: () => {} });
  }

  /** Rules out COMMIT, unless a savepoint undoes the error. */
  fail(error: Error): void {
    if (error instanceof TransientError) this.#fatal ??= error;
    else this.#error ??= error;
  }

  async rollbackTo(savepoint: string): Promise<void> {
    while (this.#sending) await this.#sending;
    this.#error = undefined;
    await Promise.all([
      this.query({ text: `rollback to savepoint ${savepoint}` }),
      this.query({ text: `release savepoint ${savepoint}` }),
    ]);
  }

  /** Returns only if the work is committed, with its position in the log if that was asked for. */
  async commit(wantPosition: boolean): Promise<string | undefined> {
    while (this.#sending) await this.#sending;
    const refusal = this.failure ?? (this.#ending && finished());
    if (refusal) throw refusal;
    this.isCommitting = true;
    const committing = this.#commit(wantPosition).finally(() => (this.isCommitting = false));
    this.#ending = committing.catch(() => {});
    return committing;
  }

  /** Never rejects. Cancels a running statement, and gives `reason` to those who wait. */
  async rollback(reason?: Error): Promise<void> {
    if (!this.#ending) {
      this.#fatal ??= reason;
      this.#ending = this.#rollback();
    }
    await this.#ending;
  }

  #enqueue(queued: Queued): void {
    this.#queue.push(queued);
    // The next tick comes after the promise jobs, in which other loaders add their statements.
    this.#sending ??= new Promise((resolve) => process.nextTick(resolve)).then(() => this.#send());
  }

  async #send(): Promise<void> {
    try {
      if (!this.#session && !this.#ending) {
        const trip = this.hasOnlyLoneRead && this.#options.loneTripFor?.(this.#queue[0]!.statement);
        await (trip ? this.#readAlone(trip) : this.#begin());
      }
      while (this.#queue.length > 0 && !this.failure && !this.#ending) {
        const firstAlone = this.#queue.findIndex(({ statement }) => statement.alone);
        const count = firstAlone === -1 ? this.#queue.length : Math.max(firstAlone, 1);
        const batch = (this.#inFlight = this.#queue.splice(0, count));
        const reply = await this.#roundTrip(batch.map(({ statement }) => statement));
        this.#inFlight = [];
        this.#deliver(batch, reply);
      }
    } catch (error) {
      this.#fatal ??= error as Error;
      this.#refuse(this.#inFlight);
    }
    this.#sending = undefined;
    this.#refuse(this.#queue.splice(0));
  }

  async #readAlone(trip: LoneTrip): Promise<void> {
    this.#trip = trip;
    this.#inFlight = this.#queue.splice(0);
    const { statement, resolve, reject } = this.#inFlight[0]!;
    const startedAt = performance.now();
    try {
      resolve!(await trip.read(statement));
    } catch (error) {
      if (isPostgresError(error)) this.#error ??= error;
      else this.#fatal ??= error as Error;
      reject!(error as Error);
    }
    this.#inFlight = [];
    this.#options.onStatement(statement, startedAt, performance.now() - startedAt);
  }

  async #begin(): Promise<void> {
    const { connect, readOnly, isolation, searchPath, timeoutMs } = this.#options;
    const session = await connect();
    if (this.#ending) return session.release();
    this.#session = session;
    const access = readOnly ? ' read only' : '';
    const opening: Queued[] = [
      { statement: { text: `begin isolation level ${isolation}${access}` } },
    ];
    if (searchPath) opening.push({ statement: { text: `set local search_path to ${searchPath}` } });
    opening.push({
      statement: openingSelect(readOnly, timeoutMs + ROLLBACK_PATIENCE_MS),
      resolve: ({ rows: [row] }) =>
        (this.#id = readOnly ? undefined : (row as unknown as TransactionId)),
    });
    if (readOnly) opening.push({ statement: MARK_READS });
    this.#queue.unshift(...opening);
  }

  #deliver(batch: Queued[], { results, error }: Reply): void {
    results.forEach((result, n) => batch[n]!.resolve?.(result));
    const { readOnly } = this.#options;
    if (!error) {
      // Reviving must not undo a role or tenant that a resolver has set.
      if (readOnly && batch.some(({ statement }) => changesASetting(statement))) {
        this.#queue.unshift({ statement: MARK_READS });
      }
      return;
    }
    const [failed, ...skipped] = batch.slice(results.length);
    const failure = this.#session!.classify(error, failed?.statement);
    this.#queue.unshift(...skipped);
    if (!failed?.reject || failure instanceof TransientError) this.#fatal ??= failure;
    else if (!readOnly) this.#error ??= failure;
    else {
      const settings = batch.slice(0, results.length).filter((q) => changesASetting(q.statement));
      const again = settings.map(({ statement }) => ({ statement }));
      this.#queue.unshift({ statement: REVIVE_READS }, ...again);
    }
    failed?.reject?.(failure);
  }

  async #commit(wantPosition: boolean): Promise<string | undefined> {
    const session = this.#session;
    if (!session) return undefined;
    const { timeoutMs, connectionTimeoutMs } = this.#options;
    const statements = [{ text: 'commit' }, ...(wantPosition ? [LOG_POSITION] : [])];
    const { results, error } = await this.#lastRoundTrip(statements, timeoutMs);
    if (results[0]?.command === 'COMMIT')
      return results[1]?.rows[0]?.position as string | undefined;
    if (!error) throw new Error('PostgreSQL answered COMMIT with ROLLBACK.');
    if (!session.isBroken) throw session.classify(error);
    const { status, position } = await commitStatus(
      session.pool.reserve,
      this.#id!,
      connectionTimeoutMs,
    );
    if (status === 'committed') return wantPosition ? position : undefined;
    throw status === 'aborted' ? connectionLost(error) : commitUnknown(error);
  }

  async #rollback(): Promise<void> {
    const running = this.#inFlight;
    this.#refuse([...running, ...this.#queue.splice(0)]);
    if (running.length > 0) await this.#trip?.leave();
    const session = this.#session;
    if (!session) return;
    if (running.some(({ reject }) => reject)) await session.cancel();
    if (session.isBroken) session.release();
    else await this.#lastRoundTrip([{ text: 'rollback' }], ROLLBACK_PATIENCE_MS);
    if (session.isCutOff && this.#id)
      await endAbandoned(session.pool.reserve, this.#id, ROLLBACK_PATIENCE_MS);
  }

  async #lastRoundTrip(statements: Statement[], patienceMs: number): Promise<Reply> {
    const session = this.#session!;
    const timer = setTimeout(() => session.hangUp(), patienceMs);
    // Statements of our own may still be under way.
    await this.#sending;
    const reply = await this.#roundTrip(statements);
    clearTimeout(timer);
    if (reply.error) session.classify(reply.error);
    session.release();
    return reply;
  }

  async #roundTrip(statements: Statement[]): Promise<Reply> {
    const startedAt = performance.now();
    const reply = await this.#session!.send(statements);
    const durationMs = performance.now() - startedAt;
    for (const statement of statements.slice(0, reply.results.length + 1)) {
      this.#options.onStatement(statement, startedAt, durationMs);
    }
    return reply;
  }

  #refuse(waiting: Queued[]): void {
    for (const { reject } of waiting) reject?.(this.failure ?? finished());
  }
}

function changesASetting({ text, fromOrm }: Statement): boolean {
  return fromOrm === true && CHANGES_A_SETTING.test(text);
}
