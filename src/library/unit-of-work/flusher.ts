import { OptimisticLockError, type MetadataStorage } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { ambient, frameOf } from './ambient.js';
import { hasUnflushed } from './entity-state.js';
import { conflict, isPostgresError, TransientError, unshielded } from './failures.js';
import { allMetadata } from './mikro-orm.js';
import type { Work } from './work.js';

/** Writes the identity map's changes, one flush at a time and only when a read needs them. */
export class Flusher {
  /** Settles when the flush under way is over. */
  running?: Promise<void>;
  readonly #work: Work;
  #ormFlush?: () => Promise<void>;
  #token?: object;

  constructor(work: Work) {
    this.#work = work;
  }

  /** Keeps the ORM's own flush, before `bindToWork` puts ours in its place. */
  attachTo(em: EntityManager): void {
    const orm = em.getUnitOfWork();
    this.#ormFlush = orm.commit.bind(orm);
  }

  /** Whether the calling code is the flush itself, or one of the ORM's hooks in it. */
  get isInside(): boolean {
    return this.#token !== undefined && frameOf(this.#work).flush === this.#token;
  }

  flush(): Promise<void> {
    return this.#flush(true);
  }

  /** Flushes without waiting for the last answers, so that more writes can share their round trip. */
  send(): Promise<void> {
    return this.#flush(false);
  }

  #flush(wait: boolean): Promise<void> {
    if (this.isInside) return Promise.resolve();
    return this.withoutFlushing(async () => {
      const { transaction } = this.#work;
      try {
        if (transaction.failure) throw transaction.failure;
        await this.#ormFlush?.();
        if (wait) await transaction.busy;
        if (transaction.failure) throw transaction.failure as Error;
      } catch (error) {
        // The ORM forgets its queue after a failed flush, so catching this must not lead to COMMIT.
        const failure = error instanceof OptimisticLockError ? conflict(error) : unshielded(error);
        transaction.fail(failure as Error);
        if (failure instanceof TransientError) throw failure;
        // A write that we sent ourselves should fail as the ORM's would.
        throw isPostgresError(error) ? this.#work.em.getDriver().convertException(error) : error;
      }
    });
  }

  /** Flushes if a table that the statement names has changes waiting, or any table if it names none. */
  async flushFor(sql: string): Promise<void> {
    if (this.#work.readOnly || this.isInside) return;
    const text = sql.toLowerCase();
    // A view or a function may read anything.
    const namesNone = !tablesOf(this.#work.em.getMetadata()).some((table) => names(text, table));
    const isRead = (table: string): boolean => namesNone || names(text, table);
    await this.#work.inTurn(async () => {
      if (hasUnflushed(this.#work.em, isRead)) await this.flush();
    });
  }

  /** Runs `action` in the place of a flush: its reads flush nothing, and other code waits. */
  withoutFlushing<T>(action: () => Promise<T>): Promise<T> {
    if (this.isInside) return action();
    return this.#work.inTurn(() => {
      const flush = (this.#token = {});
      const done = Promise.resolve()
        .then(() => ambient.run({ ...frameOf(this.#work), flush }, action))
        .finally(() => (this.#token = this.running = undefined));
      this.running = done.then(ignore, ignore);
      return done;
    });
  }
}

function ignore(): void {}

const tables = new WeakMap<MetadataStorage, string[]>();

function tablesOf(metadata: MetadataStorage): string[] {
  if (!tables.has(metadata)) {
    const stored = allMetadata(metadata).filter(
      (meta) => meta.tableName && !meta.embeddable && !meta.expression && !meta.readonly,
    );
    tables.set(
      metadata,
      stored.map(({ tableName }) => tableName),
    );
  }
  return tables.get(metadata)!;
}

function names(text: string, table: string): boolean {
  const name = table.toLowerCase();
  for (let at = text.indexOf(name); at !== -1; at = text.indexOf(name, at + 1)) {
    if (!/\w/.test(text.charAt(at - 1) + text.charAt(at + name.length))) return true;
  }
  return false;
}
