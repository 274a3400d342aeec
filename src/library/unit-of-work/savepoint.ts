import { setImmediate as nextTurn } from 'node:timers/promises';
import { ambient, frameOf } from './ambient.js';
import { MemorySnapshot } from './memory-snapshot.js';
import type { HookKind, Scope } from './scopes.js';
import type { Work } from './work.js';

/** A point to which both the database and the objects in memory can return. */
export class Savepoint {
  readonly scope: Scope;
  readonly #work: Work;
  readonly #name: string;
  #memory!: MemorySnapshot;
  #undoParticipants: (() => void)[] = [];

  private constructor(work: Work) {
    this.#work = work;
    this.scope = work.scopes.push();
    this.#name = `uow_${this.scope.depth}`;
  }

  static async open(work: Work): Promise<Savepoint> {
    await work.inTurn(() => letReadsFinish(work));
    return work.inTurn(async () => {
      const savepoint = new Savepoint(work);
      try {
        await savepoint.run(() => savepoint.#mark());
      } catch (error) {
        work.scopes.pop('released');
        throw error;
      }
      return savepoint;
    });
  }

  run<T>(block: () => T): T {
    return ambient.run({ ...frameOf(this.#work), scope: this.scope }, block);
  }

  async #mark(): Promise<void> {
    const work = this.#work;
    // Parallel code is held at its next statement from here on. Let it act on the answers that it
    // is already waiting for, so that those changes fall before the savepoint.
    await work.transaction.busy;
    await nextTurn();
    await work.flusher.flush();
    await work.query({ text: `savepoint ${this.#name}` });
    this.#keepEarlierHooks();
    this.#memory = new MemorySnapshot(work.em);
    this.#undoParticipants = work.participants.map((participant) => participant.checkpoint());
  }

  /** What the ORM's subscribers asked for during the opening flush is about earlier changes. */
  #keepEarlierHooks(): void {
    const { scope } = this;
    scope.parent!.rollbackOnly ||= scope.rollbackOnly;
    for (const kind of Object.keys(scope.hooks) as HookKind[]) {
      scope.parent!.hooks[kind].push(...scope.hooks[kind].splice(0));
    }
  }

  /** Flushes first, so that the block's own bad writes fail the block. Undo it if this throws. */
  release(): Promise<void> {
    return this.run(async () => {
      await this.#work.flusher.flush();
      await this.#work.query({ text: `release savepoint ${this.#name}` });
      await this.#whenInnermost(() => this.#work.scopes.pop('released'));
    });
  }

  async undo(): Promise<void> {
    const work = this.#work;
    // The block's stragglers are refused from here on, and parallel code still has to wait.
    const cleanUp = await this.#whenInnermost(() => {
      work.scopes.pop('undone');
      return work.scopes.push();
    });
    try {
      await ambient.run({ work, scope: cleanUp }, async () => {
        await work.transaction.rollbackTo(this.#name);
        for (const undo of this.#undoParticipants) undo();
        // An object that the block brought up to date after a direct write goes back to being stale.
        if (work.directWrites > 0) work.directWrites++;
        await work.flusher.withoutFlushing(() => this.#memory.restore());
      });
    } catch (error) {
      work.transaction.fail(error as Error);
      throw error;
    } finally {
      work.scopes.pop('released');
    }
  }

  /** Waits for savepoints and a flush that the block began and did not await. */
  async #whenInnermost<T>(action: () => T): Promise<T> {
    const { scopes, flusher } = this.#work;
    while (scopes.innermost !== this.scope || flusher.running) {
      await (flusher.running ?? scopes.innermost.closed());
    }
    return action();
  }
}

/**
 * A load that began outside a savepoint can't go on while that is open. The block may well wait for
 * it, through a DataLoader that both use, and then neither would ever finish.
 */
async function letReadsFinish({ transaction }: Work): Promise<void> {
  do {
    await transaction.busy;
    await nextTurn();
  } while (transaction.busy);
}
