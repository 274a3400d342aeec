import { randomUUID } from 'node:crypto';
import {
  HeaderMap,
  type BaseContext,
  type GraphQLRequestContext,
  type GraphQLRequestContextDidEncounterErrors,
  type GraphQLRequestContextDidResolveOperation,
  type GraphQLRequestContextWillSendResponse,
  type GraphQLRequestExecutionListener,
  type GraphQLRequestListener,
  type GraphQLResponse,
} from '@apollo/server';
import type { GraphQLError } from 'graphql';
import { ambient } from '../unit-of-work/ambient.js';
import { Attachment } from '../unit-of-work/attachment.js';
import type { TransactionStatus } from '../unit-of-work/job.js';
import { attemptOf } from './attempt.js';
import type { Operation, Outcome } from './operation.js';
import type { OperationReport } from './plugin-options.js';

export interface Host<Context extends BaseContext> {
  readonly development: boolean;
  begin(request: GraphQLRequestContextDidResolveOperation<Context>): Operation;
  readonly onOperation?: (report: OperationReport, context: Context) => unknown;
}

const listeners = new Attachment<Pick<RequestListener<BaseContext>, 'abandon' | 'finish'>>();

export function abandonRequest(request: object): Promise<void> | undefined {
  return listeners.get(request)?.abandon();
}

/**
 * For another plugin's `willSendResponse`, which Apollo starts at the same time as ours. Resolves
 * when the response is final, to a mutation's status.
 */
export async function transactionOutcome<Context extends BaseContext>(
  request: GraphQLRequestContextWillSendResponse<Context>,
): Promise<TransactionStatus | undefined> {
  if (!request.response?.body)
    throw new Error('transactionOutcome can only be awaited in willSendResponse.');
  return listeners.get(request)?.finish();
}

/** Connects one request's Apollo hooks to its operation. */
export class RequestListener<
  Context extends BaseContext,
> implements GraphQLRequestListener<Context> {
  readonly #host: Host<Context>;
  readonly #request: GraphQLRequestContext<Context>;
  readonly #startedAt = performance.now();
  #operation?: Operation;
  #finishing?: Promise<TransactionStatus | undefined>;

  constructor(host: Host<Context>, request: GraphQLRequestContext<Context>) {
    this.#host = host;
    this.#request = request;
    listeners.set(request, this);
  }

  async didResolveOperation(
    request: GraphQLRequestContextDidResolveOperation<Context>,
  ): Promise<void> {
    if (request.operation) this.#operation = this.#host.begin(request);
  }

  async responseForOperation(): Promise<GraphQLResponse | null> {
    const operation = this.#operation;
    if (!operation) return null;
    const executed = (await operation.start())
      ? await operation.executeCompiled()
      : { result: { data: null }, errors: [] };
    if (!executed) return null;
    if (executed.errors.length > 0) Object.assign(this.#request, { errors: executed.errors });
    return {
      http: { headers: new HeaderMap() },
      body: { kind: 'single', singleResult: executed.result },
    };
  }

  async executionDidStart(): Promise<GraphQLRequestExecutionListener<Context> | void> {
    if (!this.#operation) return;
    this.#operation.wasExecuted = true;
    const { work } = this.#operation.job;
    // No hook wraps Apollo's execution. This reaches it because it continues from our caller.
    ambient.enterWith({ work });
    if (!this.#host.development) return;
    return {
      willResolveField({ contextValue, info }) {
        // A thousand root fields are a thousand statements by the client's choice, not an N+1.
        const field = info.path.prev && `${info.parentType.name}.${info.fieldName}`;
        ambient.enterWith({ work: attemptOf(contextValue)!.work, field });
      },
    };
  }

  async didEncounterErrors({
    errors,
  }: GraphQLRequestContextDidEncounterErrors<Context>): Promise<void> {
    // In place, because Apollo formats this very array next.
    const cleaned = this.#operation?.clean(errors);
    if (cleaned) (errors as GraphQLError[]).splice(0, errors.length, ...cleaned);
  }

  async willSendResponse(): Promise<void> {
    await this.finish();
  }

  finish(): Promise<TransactionStatus | undefined> {
    return (this.#finishing ??= this.#finish());
  }

  /** Apollo gave up on the request, and may never call `willSendResponse`. */
  async abandon(): Promise<void> {
    const job = this.#operation?.job;
    if (!job) return;
    job.cancel();
    if (this.#finishing) return void (await this.#finishing);
    await job.end('ROLLED_BACK');
  }

  async #finish(): Promise<TransactionStatus | undefined> {
    const { response, errors = [], operation: definition } = this.#request;
    const operation = this.#operation;
    const body = response.body!;
    const result = body.kind === 'single' ? body.singleResult : body.initialResult;
    const refusedMutation = definition?.operation === 'mutation' ? 'ROLLED_BACK' : undefined;
    const outcome: Outcome = (await operation?.finish({ result, errors })) ?? {
      result,
      errors,
      status: refusedMutation,
    };
    const { status, position, replayed } = outcome;

    // In place, to keep what other plugins have added meanwhile.
    if ('data' in outcome.result) result.data = outcome.result.data;
    result.errors = outcome.result.errors?.length ? outcome.result.errors : undefined;
    Object.assign(this.#request, {
      errors: outcome.errors.length > 0 ? outcome.errors : undefined,
    });
    // Apollo's cache-control plugin has already judged the response, without these errors.
    if (result.errors && response.http.headers.has('cache-control'))
      response.http.headers.set('cache-control', 'no-store');
    if (status) {
      const transaction = { status, ...(position && { position }), ...(replayed && { replayed }) };
      result.extensions = { ...result.extensions, transaction };
    }
    if (
      operation &&
      this.#host.development &&
      this.#request.request.http?.headers.has('x-sql-trace')
    ) {
      const sql = operation.job.statements.map((each) => ({
        sql: each.sql,
        durationMs: Number(each.durationMs.toFixed(2)),
      }));
      result.extensions = { ...result.extensions, sql };
    }
    if (this.#host.onOperation) void this.#report(outcome);
    return status;
  }

  async #report({ status, replayed = false, errors }: Outcome): Promise<void> {
    const { operationName = null, operation, contextValue, logger } = this.#request;
    const durationMs = performance.now() - this.#startedAt;
    const errorCodes = errors.map(
      ({ extensions }) => (extensions.code as string | undefined) ?? 'INTERNAL_SERVER_ERROR',
    );
    const id = this.#operation?.id ?? randomUUID();
    const { attempts = 0, statements = [] } = this.#operation?.job ?? {};
    const [name, type, startedAt] = [operationName, operation?.operation, this.#startedAt];
    try {
      await this.#host.onOperation!(
        {
          id,
          name,
          type,
          status,
          replayed,
          errorCodes,
          attempts,
          startedAt,
          durationMs,
          statements,
        },
        contextValue,
      );
    } catch (error) {
      logger.error(`onOperation failed: ${String(error)}`);
    }
  }
}
