import { EventType, type ChangeSet } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { ambient, frameOf } from './ambient.js';
import { bindToWork, forkOf } from './entity-manager.js';
import { finished, unshielded } from './failures.js';
import { Flusher } from './flusher.js';
import type { Job } from './job.js';
import { handsNothingDown } from './mikro-orm.js';
import type { Result, Statement } from './postgres-client.js';
import { Savepoint } from './savepoint.js';
import { Scopes, type HookKind, type Scope } from './scopes.js';
import type { Transaction } from './transaction.js';
import type { Service, UnitOfWork } from './unit-of-work.js';

const MAX_COMMIT_ROUNDS = 100;

/** A higher layer's part in a unit of work that writes. */
export interface Participant {
  /** Sees each flush's changes before they are written, and may add to them. */
  onFlush?(changeSets: ChangeSet<object>[]): Promise<void>;
  /** Runs before the last flush, and again after it for as long as it returns true. */
  beforeCommit?(): Promise<boolean>;
  /** Everything is flushed and nothing more will change. */
  seal?(): void;
  /** Returns what takes its state back to this moment. */
  checkpoint(): () => void;
}

/** One attempt at a job: the unit of work, with the parts that only the library uses. */
export class Work implements UnitOfWork {
  readonly job: Job;
  /** The ORM's own EntityManager, for its metadata and settings only. */
  readonly root: EntityManager;
  readonly transaction: Transaction;
  readonly flusher: Flusher;
  readonly scopes = new Scopes();
  readonly participants: Participant[];
  /** Settles when `onBegin` is done. If it failed, so has the transaction. */
  readonly ready?: Promise<unknown>;
  readonly readOnly: boolean;
  /** Counts statements that wrote past the identity map, which may have made its objects stale. */
  directWrites = 0;
  /** Counts what may have changed which rows the caller can see: a filter, a role, a setting. */
  viewChanges = 0;
  readonly #services = new Map<Service<unknown>, unknown>();
  #em?: EntityManager;
  #finished = false;

  constructor(job: Job) {
    const { database, mode, participants, onBegin } = job.settings;
    this.job = job;
    this.readOnly = mode !== 'write';
    this.transaction = job.newTransaction();
    this.root = database.em;
    this.flusher = new Flusher(this);
    // A query that reads only through repositories needs no fork.
    if (mode !== 'read' || !handsNothingDown(this.root)) this.#fork();
    this.participants = this.readOnly ? [] : participants(this);
    if (onBegin) {
      const begin = async (): Promise<unknown> => onBegin(this);
      this.ready = this.enter(begin).catch((error) =>
        this.transaction.fail(unshielded(error) as Error),
      );
    }
  }

  /** The unit of work behind the public interface. */
  static of(uow: UnitOfWork): Work {
    if (uow instanceof Work) return uow;
    throw new TypeError(`Expected a unit of work, such as context.uow, but got ${typeof uow}.`);
  }

  get em(): EntityManager {
    return this.#em ?? this.#fork();
  }

  /** Until it is, no filter applies but those in the mappings. */
  get isForked(): boolean {
    return this.#em !== undefined;
  }

  get schema(): string | undefined {
    return this.#em ? this.#em.schema : this.job.settings.schema;
  }

  get caller(): string {
    return this.job.settings.caller;
  }

  get isFinished(): boolean {
    return this.#finished;
  }

  /** The scope that the calling code is in. Throws if that has ended. */
  get scope(): Scope {
    this.assertOpen();
    return this.scopes.resolve(frameOf(this).scope);
  }

  get<T>(service: Service<T>): T {
    let instance = this.#services.get(service);
    if (!instance) {
      instance = new (this.job.settings.replacements?.get(service) ?? service)(this);
      this.#services.set(service, instance);
    }
    return instance as T;
  }

  async savepoint<T>(block: () => T | Promise<T>): Promise<T> {
    this.assertWritable();
    if (this.flusher.isInside) throw new Error('A savepoint cannot begin inside a flush.');
    const savepoint = await Savepoint.open(this);
    try {
      const result = await savepoint.run(block);
      await savepoint.release();
      return result;
    } catch (error) {
      await savepoint.undo();
      throw error;
    }
  }

  independent<T>(block: (uow: UnitOfWork) => T | Promise<T>): Promise<T> {
    return this.job.independent().run(block);
  }

  beforeCommit(hook: () => unknown): void {
    this.#addHook('beforeCommit', hook);
  }

  executeAtCommit(text: string, values?: readonly unknown[]): void {
    this.#addHook('atCommit', () => this.transaction.queue({ text, values, prepare: true }));
  }

  afterCommit(hook: () => unknown): void {
    this.#addHook('afterCommit', hook);
  }

  afterRollback(hook: () => unknown): void {
    this.#addHook('afterRollback', hook);
  }

  markRollbackOnly(): void {
    this.assertWritable();
    this.scope.rollbackOnly = true;
  }

  #fork(): EntityManager {
    const { schema, mode } = this.job.settings;
    this.#em = forkOf(this.root, schema, mode === 'read');
    this.flusher.attachTo(this.#em);
    if (mode !== 'manual') bindToWork(this.#em, this);
    return this.#em;
  }

  #addHook(kind: HookKind, hook: () => unknown): void {
    this.assertWritable();
    if (typeof hook !== 'function') {
      throw new TypeError(`${kind} expected a function, but got ${typeof hook}.`);
    }
    this.scope.hooks[kind].push(hook);
  }

  assertOpen(): void {
    if (this.#finished) throw this.transaction.fatalFailure ?? finished();
  }

  assertWritable(): void {
    if (this.scope && !this.readOnly) return;
    throw new Error(
      this.job.settings.mode === 'read'
        ? 'A query cannot write. Make the change in a mutation.'
        : 'A manual field has no transaction to write in. Use uow.independent() or em.',
    );
  }

  /** Runs `block` with this as the current unit of work. */
  enter<T>(block: () => T): T {
    return ambient.run({ work: this, outer: ambient.getStore() }, block);
  }

  /** Starts `action` once no flush, and no savepoint that the caller is outside of, is under way. */
  async inTurn<T>(action: () => Promise<T>): Promise<T> {
    const { scopes, flusher } = this;
    for (;;) {
      if (this.scope !== scopes.innermost && !flusher.isInside) await scopes.innermost.closed();
      else if (flusher.running && !flusher.isInside) await flusher.running;
      else return action();
    }
  }

  query(statement: Statement): Promise<Result> {
    if (this.job.settings.mode === 'manual') return this.#queryAlone(statement);
    this.job.settings.onQuery?.(
      statement.text,
      this.flusher.isInside ? undefined : frameOf(this).field,
    );
    return this.inTurn(() => this.transaction.query(statement));
  }

  async #queryAlone(statement: Statement): Promise<Result> {
    if (this.#finished) throw finished();
    const transaction = this.job.newTransaction();
    try {
      return await transaction.query(statement);
    } finally {
      await transaction.rollback();
    }
  }

  /** Runs the hooks and flushes, until neither gives the other more to do. */
  prepareToCommit(): Promise<void> {
    return this.enter(async () => {
      const hooks = this.scopes.root.hooks.beforeCommit;
      for (let round = 0; round < MAX_COMMIT_ROUNDS; round++) {
        for (const hook of hooks.splice(0)) await hook();
        let more = false;
        for (const participant of this.participants) {
          if (await participant.beforeCommit?.()) more = true;
        }
        if (more || hooks.length > 0) continue;
        await this.flusher.send();
        if (hooks.length > 0) continue;
        for (const participant of this.participants) participant.seal?.();
        for (const queue of this.scopes.root.hooks.atCommit) queue();
        return;
      }
      throw new Error(
        `beforeCommit hooks were still adding hooks after ${MAX_COMMIT_ROUNDS} rounds.`,
      );
    });
  }

  /** Returns only if the work is committed. */
  async commit(): Promise<string | undefined> {
    await this.tellOrm(EventType.beforeTransactionCommit);
    return this.inTurn(() => {
      this.#finished = true;
      return this.transaction.commit(this.job.settings.database.replicas.length > 0);
    });
  }

  rollback(reason?: Error): Promise<void> {
    this.#finished = true;
    return this.transaction.rollback(reason);
  }

  /** The ORM's subscribers hear of our transaction as they would of its own. */
  async tellOrm(event: EventType): Promise<void> {
    const args = { em: this.em, transaction: this.em.getTransactionContext<unknown>() };
    await this.em.getEventManager().dispatchEvent(event as EventType.afterTransactionCommit, args);
  }
}
