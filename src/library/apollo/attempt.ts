import { setTimeout as sleep } from 'node:timers/promises';
import {
  defaultFieldResolver,
  getNullableType,
  isLeafType,
  isListType,
  isNonNullType,
  type GraphQLError,
  type GraphQLFieldResolver,
  type GraphQLOutputType,
  type GraphQLResolveInfo,
} from 'graphql';
import { Savepoint } from '../unit-of-work/savepoint.js';
import type { Work } from '../unit-of-work/work.js';
import { clearLoadersIn } from './context-loaders.js';
import type { OperationPlan } from './operation-plan.js';
import type { ServerSettings } from './server-settings.js';

const ATTEMPT = Symbol('attempt');

export function attemptOf(context: object | undefined): Attempt | undefined {
  return (context as { [ATTEMPT]?: Attempt } | undefined)?.[ATTEMPT];
}

const EM_ON_FIRST_USE: PropertyDescriptor = {
  enumerable: true,
  configurable: true,
  get(this: object) {
    return attemptOf(this)!.work.em;
  },
  set(this: object, value: unknown) {
    Object.defineProperty(this, 'em', {
      value,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  },
};

/** One execution of an operation: which root fields ran, failed, were undone or were skipped. */
export class Attempt {
  readonly work: Work;
  /** The server's resolver for fields without one. */
  readonly fieldResolver: GraphQLFieldResolver<unknown, object>;
  /** Root fields that failed alone. */
  readonly undone = new Set<string>();
  /** What the flush of a `@savepoint` field raised, by its response key. */
  readonly lateErrors = new Map<string, unknown>();
  readonly #plan: OperationPlan;
  readonly #failed = new Set<string>();
  readonly #skipped = new Set<string>();
  #open?: { key: string; savepoint: Savepoint };
  /** The resolvers that are running under the open savepoint's field. */
  readonly #resolving = new Set<object>();

  /** Each attempt needs its own context, or a straggler of the last one would write in this one. */
  constructor(work: Work, plan: OperationPlan, context: object, server: ServerSettings) {
    this.work = work;
    this.fieldResolver = server.fieldResolver ?? defaultFieldResolver;
    this.#plan = plan;
    Object.assign(context, { uow: work, [ATTEMPT]: this });
    Object.defineProperty(context, 'em', EM_ON_FIRST_USE);
    if (work.job.attempts > 1) clearLoadersIn(context);
    work.participants.push({ checkpoint: () => () => clearLoadersIn(context) });
  }

  runRootField(key: string, resolve: () => unknown): unknown {
    const { job, readOnly } = this.work;
    if (!readOnly) return job.race(this.#runMutationField(key, resolve));
    const result = resolve();
    // A manual field's writes can't be taken back, so we must not claim that they timed out.
    return result instanceof Promise && this.#plan.mode === 'read' ? job.race(result) : result;
  }

  async #runMutationField(key: string, resolve: () => unknown): Promise<unknown> {
    const { work } = this;
    if (this.#open) await this.closeSavepoint();
    if (this.#failed.size > this.undone.size || work.transaction.failure) {
      this.#skipped.add(key);
      return null;
    }
    if (!this.#plan.savepoints.has(key)) return resolve();
    const savepoint = await Savepoint.open(work);
    this.#open = { key, savepoint };
    // GraphQL runs the field's selection outside our call, so all code is in the savepoint for now.
    work.scopes.base = savepoint.scope;
    return savepoint.run(resolve);
  }

  /** GraphQL reports errors only at the end, and we need to know before the next root field. */
  watchField(info: GraphQLResolveInfo, resolve: () => unknown): unknown {
    let root = info.path;
    while (root.prev) root = root.prev;
    const ended = (completed: boolean): void => {
      this.#resolving.delete(info);
      if (!completed) this.#failed.add(String(root.key));
    };
    const judge = (value: unknown): void => {
      const pending = Array.isArray(value) && value.some(isThenable) ? Promise.all(value) : value;
      if (!isThenable(pending)) return ended(completes(info.returnType, value));
      if (root.key === this.#open?.key) this.#resolving.add(info);
      pending.then(judge, () => ended(false));
    };
    try {
      const result = withPromises(resolve());
      judge(result);
      return result;
    } catch (error) {
      ended(false);
      throw error;
    }
  }

  /** A `@savepoint` field is over only when its whole selection is, which the next field tells us. */
  async closeSavepoint(): Promise<void> {
    if (!this.#open) return;
    const { key, savepoint } = this.#open;
    if (!this.#failed.has(key)) {
      try {
        await savepoint.release();
        this.#open = undefined;
        return;
      } catch (error) {
        this.lateErrors.set(key, error);
        this.#failed.add(key);
      }
    }
    // A failed non-null field leaves its siblings running. Their writes have to be undone too.
    do await sleep(1);
    while (this.#resolving.size > 0 && !this.work.isFinished);
    this.#open = undefined;
    await savepoint.undo();
    this.undone.add(key);
  }

  /** Returning null for a skipped non-null field raises an error that tells the client nothing. */
  isAboutSkippedField({ path }: GraphQLError): boolean {
    return this.#skipped.has(String(path?.[0]));
  }

  get skippedAny(): boolean {
    return this.#skipped.size > 0;
  }
}

/** A query builder runs its statement for each call of `then`, and both we and GraphQL would call it. */
function withPromises(value: unknown): unknown {
  if (isThenable(value)) return Promise.resolve(value).then(withPromises);
  return Array.isArray(value) && value.some(isThenable) ? value.map(withPromises) : value;
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** Whether GraphQL will accept a resolver's result, as far as that shows without its fields. */
function completes(type: GraphQLOutputType, value: unknown): boolean {
  if (value instanceof Error) return false;
  if (value === null || value === undefined) return !isNonNullType(type);
  const inner = getNullableType(type);
  if (isListType(inner))
    return !Array.isArray(value) || value.every((item) => completes(inner.ofType, item));
  try {
    return !isLeafType(inner) || inner.serialize(value) != null;
  } catch {
    return false;
  }
}
