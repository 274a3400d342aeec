export type { CompileOptions } from './apollo/compiled-query.js';
export { unitOfWorkDirectives } from './apollo/directives.js';
export { idempotencyTable } from './apollo/idempotency.js';
export type { FieldOptions } from './apollo/operation-plan.js';
export type {
  OperationReport,
  UnitOfWorkContext,
  UnitOfWorkPluginOptions,
} from './apollo/plugin-options.js';
export { unitOfWorkPlugin } from './apollo/plugin.js';
export { transactionOutcome } from './apollo/request-listener.js';
export {
  aggregateMapping,
  type AggregateClass,
  type AggregateMappingOptions,
} from './repository/aggregate-mapping.js';
export { AggregateRoot, SoftDeletableAggregateRoot } from './repository/aggregate-root.js';
export { HardDeleteRepository, SoftDeleteRepository } from './repository/deleting-repositories.js';
export {
  eventHandler,
  eventSubscriber,
  type EventClass,
  type EventListener,
} from './repository/domain-events.js';
export { History, historyTable, type HistoryEntry } from './repository/history.js';
export type { TableOptions } from './repository/library-tables.js';
export type { Page, PageArguments, Sort } from './repository/page.js';
export {
  containing,
  Repository,
  type Expectation,
  type ListQuery,
} from './repository/repository.js';
export type { UnitOfWorkOptions } from './runtime/options.js';
export { poolUsage, type PoolUsage } from './runtime/pool-usage.js';
export { runInUnitOfWork, type RunOptions } from './runtime/run-in-unit-of-work.js';
export type { DatabaseChoice, TenantPoolOptions } from './runtime/tenant-databases.js';
export { currentUnitOfWork } from './unit-of-work/ambient.js';
export { CodedError, type Violation } from './unit-of-work/coded-error.js';
export type { TracedStatement, TransactionStatus } from './unit-of-work/job.js';
export type { IsolationLevel, Service, UnitOfWork } from './unit-of-work/unit-of-work.js';
