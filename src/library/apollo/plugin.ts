import type {
  ApolloServerPlugin,
  BaseContext,
  GraphQLRequestContextDidResolveOperation,
} from '@apollo/server';
import type { EntityManager } from '@mikro-orm/postgresql';
import type { GraphQLSchema, OperationDefinitionNode } from 'graphql';
import { settingsFrom } from '../runtime/options.js';
import { describeHookError } from '../runtime/run-in-unit-of-work.js';
import { ambient } from '../unit-of-work/ambient.js';
import { Job } from '../unit-of-work/job.js';
import { CompiledQuery } from './compiled-query.js';
import { badHeader } from './errors.js';
import { IdempotencyKey } from './idempotency.js';
import { instrumentSchema } from './instrument-schema.js';
import { watchForNPlusOne } from './n-plus-one.js';
import { planOperation, type OperationPlan } from './operation-plan.js';
import { Operation } from './operation.js';
import type { UnitOfWorkPluginOptions } from './plugin-options.js';
import { abandonRequest, RequestListener, type Host } from './request-listener.js';
import { settingsOfServerWith, watchServersStart, type ServerSettings } from './server-settings.js';

/**
 * Makes each GraphQL operation one unit of work, and adds `uow` and `em` to the resolvers' context.
 *
 * @example
 * new ApolloServer({ schema, plugins: [unitOfWorkPlugin({ orm })] });
 */
export function unitOfWorkPlugin<Context extends BaseContext>(
  options: UnitOfWorkPluginOptions<Context>,
): ApolloServerPlugin<Context> {
  const settingsFor = settingsFrom(options);
  const { NODE_ENV } = process.env;
  const development =
    NODE_ENV !== 'production' && (options.development ?? NODE_ENV === 'development');
  const plans = new WeakMap<OperationDefinitionNode, OperationPlan>();
  const instrumented = new WeakSet<GraphQLSchema>();
  let server: ServerSettings = {};
  watchServersStart();

  function planFor({
    schema,
    document,
    operation,
  }: GraphQLRequestContextDidResolveOperation<Context>): OperationPlan {
    if (!instrumented.has(schema)) {
      instrumentSchema(
        schema,
        (options.orm.em as EntityManager).getMetadata(),
        server.fieldResolver,
      );
      instrumented.add(schema);
    }
    let plan = plans.get(operation!);
    if (plan) return plan;
    plan = planOperation(schema, document, operation!, options.isolation ?? 'repeatable read');
    plans.set(operation!, plan);
    const mayCompile =
      operation!.operation === 'query' &&
      plan.mode === 'read' &&
      !development &&
      !server.fieldResolver;
    if (options.compileQueries && mayCompile)
      plan.compiled = new CompiledQuery(schema, document, operation!, options.compileQueries);
    return plan;
  }

  function begin(request: GraphQLRequestContextDidResolveOperation<Context>): Operation {
    const { contextValue: context, logger } = request;
    const plan = planFor(request);
    const keyed = options.idempotency && plan.mode === 'write' && !plan.dryRun;
    const key = keyed ? IdempotencyKey.of(request, options.idempotency.ttlMs) : undefined;
    const settings = settingsFor({
      mode: plan.mode,
      isolation: plan.isolation,
      maxAttempts: plan.retry ? undefined : 1,
      replica: plan.mode === 'read' ? { position: positionToReadAfter(request) } : undefined,
      habits: plan.habits,
      caller: options.caller?.(context),
      signal: options.signal?.(context),
      database: options.database?.(context),
      onBegin: options.onBegin && ((uow) => options.onBegin!(uow, context)),
      onQuery: development ? watchForNPlusOne((message) => logger.warn(message)) : undefined,
      onHookError: (error) => logger.error(describeHookError(error)),
    });
    return new Operation(new Job(settings), plan, request, server, key);
  }

  const host: Host<Context> = { development, begin, onOperation: options.onOperation };
  return {
    async serverWillStart({ logger }) {
      const found = settingsOfServerWith(this);
      if (found) server = found;
      else
        logger.warn(
          'unitOfWorkPlugin cannot see its server, so errors at commit will skip formatError.',
        );
      // On Node 20 the first use turns tracking on, too late for the promise that it is made in.
      ambient.run({} as never, () => {});
    },
    async requestDidStart(request) {
      return new RequestListener(host, request);
    },
    async unexpectedErrorProcessingRequest({ requestContext }) {
      await abandonRequest(requestContext);
    },
  };
}

function positionToReadAfter({
  request,
}: GraphQLRequestContextDidResolveOperation<BaseContext>): string | undefined {
  const position: unknown =
    request.extensions?.readAfter ?? request.http?.headers.get('x-read-after');
  if (
    position === undefined ||
    (typeof position === 'string' && /^[\dA-F]{1,8}\/[\dA-F]{1,8}$/i.test(position))
  )
    return position;
  throw badHeader('X-Read-After', "must be a mutation's extensions.transaction.position");
}
