import { randomUUID } from 'node:crypto';
import { inspect } from 'node:util';
import type { BaseContext, GraphQLRequestContextDidResolveOperation } from '@apollo/server';
import {
  execute,
  GraphQLError,
  type ExecutionResult,
  type FormattedExecutionResult,
} from 'graphql';
import { LOG_POSITION } from '../unit-of-work/commit-status.js';
import { statusAfter, transientIn, type Job, type TransactionStatus } from '../unit-of-work/job.js';
import type { Work } from '../unit-of-work/work.js';
import { Attempt } from './attempt.js';
import { copyOf, separateLoadersIn } from './context-loaders.js';
import { asGraphQLError, formatAsApollo, safeForClient } from './errors.js';
import type { IdempotencyKey } from './idempotency.js';
import type { OperationPlan } from './operation-plan.js';
import type { ServerSettings } from './server-settings.js';

type Request = GraphQLRequestContextDidResolveOperation<BaseContext>;

/** A result as the client gets it, and the errors that its own were formatted from. */
export interface Executed {
  readonly result: FormattedExecutionResult;
  readonly errors: readonly GraphQLError[];
}

export interface Outcome extends Executed {
  readonly status?: TransactionStatus;
  /** The commit's place in PostgreSQL's log. */
  readonly position?: string;
  readonly replayed?: boolean;
}

/** Takes one GraphQL operation from its first execution to an outcome that is true. */
export class Operation {
  readonly id = randomUUID();
  readonly job: Job;
  readonly plan: OperationPlan;
  readonly #request: Request;
  readonly #server: ServerSettings;
  readonly #key: IdempotencyKey | undefined;
  #attempt: Attempt;
  #replay?: Outcome;
  #couldNotStart?: Work;
  /** False if another plugin answered or refused in the resolvers' place. */
  wasExecuted = false;

  constructor(
    job: Job,
    plan: OperationPlan,
    request: Request,
    server: ServerSettings,
    key?: IdempotencyKey,
  ) {
    this.job = job;
    this.plan = plan;
    this.#request = request;
    this.#server = server;
    this.#key = key;
    if (request.requestIsBatched) separateLoadersIn(request.contextValue);
    this.#attempt = new Attempt(job.work, plan, request.contextValue, server);
  }

  /** False if the resolvers must not run: the work could not begin, or the key was used before. */
  async start(): Promise<boolean> {
    const { work } = this.job;
    try {
      await work.ready;
      if (work.transaction.failure) throw work.transaction.failure;
      const result = await this.#key?.claim(work);
      if (!result) return true;
      // A client that had to resend needs to read its write as much as any other.
      const hasReplicas = this.job.settings.database.replicas.length > 0;
      const position = hasReplicas
        ? ((await work.query(LOG_POSITION)).rows[0]!.position as string)
        : undefined;
      this.#replay = { result, errors: [], status: 'COMMITTED', replayed: true, position };
      return false;
    } catch (error) {
      work.transaction.fail(error as Error);
      this.#couldNotStart = work;
      return false;
    }
  }

  /** An execution's errors as a client may see them. */
  clean(errors: readonly GraphQLError[]): GraphQLError[] {
    const { work } = this.job;
    const own = errors.filter((error) => !this.#attempt.isAboutSkippedField(error));
    // Nobody will see the errors of an attempt that is retried, so they are not worth a log line.
    const quiet = this.job.mayRetry && transientIn(work, undefined) !== undefined;
    return own.map((error) =>
      safeForClient(error, work.root.getMetadata(), (cause) => {
        if (!quiet) this.#request.logger.error(`Error ${this.id}: ${inspect(cause, { depth: 1 })}`);
        return this.id;
      }),
    );
  }

  /** Commits, or rolls back, or runs the operation again. Never rejects. */
  async finish(first: Executed): Promise<Outcome> {
    this.plan.habits?.noteRun(this.job.work.transaction.hasOnlyLoneRead);
    let outcome = await this.#settle(first);
    while (
      [undefined, 'ROLLED_BACK'].includes(outcome.status) &&
      (await this.job.retry(outcome.transient))
    ) {
      outcome = await this.#settle(await this.#executeAgain());
    }
    await this.job.end(outcome.replayed ? 'ROLLED_BACK' : (outcome.status ?? 'ROLLED_BACK'));
    return outcome;
  }

  async #settle(executed: Executed): Promise<Outcome & { transient?: unknown }> {
    const { job } = this;
    const { work } = job;
    if (this.#couldNotStart === work)
      executed = this.#adding(executed, [asGraphQLError(work.transaction.failure)]);
    if (this.plan.mode !== 'write') return executed;
    if (this.#replay) return this.#replay;
    if (!this.wasExecuted) return { ...executed, status: 'ROLLED_BACK' };
    try {
      await job.race(work.enter(() => this.#attempt.closeSavepoint()));
      executed = this.#withoutUndoneFields(executed);
      if (this.#hasFailed(executed)) return this.#rolledBack(executed);
      if (work.transaction.failure) throw work.transaction.failure;
      if (this.#attempt.skippedAny)
        throw new Error('A root field failed, but its error was not reported.');
      if (!(await job.prepare())) return { ...executed, status: 'ROLLED_BACK' };
      if (this.plan.dryRun) {
        await work.query({ text: 'set constraints all immediate' });
        return { ...executed, status: 'DRY_RUN' };
      }
      await this.#key?.store(work, executed.result);
      return { ...executed, status: 'COMMITTED', position: await work.commit() };
    } catch (error) {
      const status = statusAfter(error);
      const failed = this.#hasFailed(executed)
        ? executed
        : this.#adding(executed, [asGraphQLError(error)]);
      return { ...this.#rolledBack(failed), status, transient: error };
    }
  }

  #hasFailed({ errors }: Executed): boolean {
    return errors.some(({ path }) => !this.#attempt.undone.has(String(path?.[0])));
  }

  #rolledBack({ result, errors }: Executed): Outcome {
    // With no `data` at all, the request failed before execution, and GraphQL wants it left out.
    return {
      result: 'data' in result ? { ...result, data: null } : result,
      errors,
      status: 'ROLLED_BACK',
    };
  }

  #withoutUndoneFields(executed: Executed): Executed {
    const { undone, lateErrors } = this.#attempt;
    const { data } = executed.result;
    if (data) for (const key of undone) data[key] = null;
    const errors = [...lateErrors].map(([key, error]) => {
      const { message, originalError } = asGraphQLError(error);
      return new GraphQLError(message, {
        path: [key],
        originalError: originalError ?? (error as Error),
      });
    });
    return this.#adding(executed, errors);
  }

  #adding(executed: Executed, raw: readonly GraphQLError[]): Executed {
    const errors = this.clean(raw);
    if (errors.length === 0) return executed;
    const formatted = errors.map((error) => formatAsApollo(error, this.#server));
    return {
      result: { ...executed.result, errors: [...(executed.result.errors ?? []), ...formatted] },
      errors: [...executed.errors, ...errors],
    };
  }

  /** Undefined if Apollo is to execute it. */
  executeCompiled(): Promise<Executed> | undefined {
    const { request, contextValue } = this.#request;
    const run = this.plan.compiled?.forUse(request.variables);
    return run && this.#execute((rootValue) => run(rootValue, contextValue, request.variables));
  }

  async #executeAgain(): Promise<Executed> {
    const { schema, document, request } = this.#request;
    // A full copy keeps Apollo's hidden hooks for other plugins' `willResolveField`.
    const contextValue = copyOf(this.#request.contextValue);
    this.#attempt = new Attempt(this.job.work, this.plan, contextValue, this.#server);
    Object.assign(this.#request, { contextValue });
    if (!(await this.start())) return { result: { data: null }, errors: [] };
    const { variables: variableValues, operationName } = request;
    const { fieldResolver } = this.#server;
    return this.#execute((rootValue) =>
      execute({
        schema,
        document,
        rootValue,
        contextValue,
        variableValues,
        operationName,
        fieldResolver,
      }),
    );
  }

  async #execute(
    run: (rootValue: unknown) => ExecutionResult | Promise<ExecutionResult>,
  ): Promise<Executed> {
    this.wasExecuted = true;
    const { rootValue: root } = this.#server;
    let result: ExecutionResult;
    try {
      const rootValue: unknown =
        typeof root === 'function'
          ? (root as (document: unknown) => unknown)(this.#request.document)
          : root;
      result = await this.job.work.enter(() => run(rootValue));
    } catch (error) {
      result = { data: null, errors: [asGraphQLError(error)] };
    }
    return this.#adding(
      { result: { data: result.data }, errors: [] },
      (result.errors ?? []).map(asGraphQLError),
    );
  }
}
