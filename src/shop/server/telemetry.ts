import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { poolUsage, type OperationReport, type UnitOfWorkOptions } from 'graphql-unit-of-work';
import type { Logger } from 'pino';
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Caller } from '../common/access.js';

/** Turns each operation's report into a log line, metrics and spans. None holds a token or a value. */
export class Telemetry {
  readonly registry = new Registry();
  readonly #logger: Logger;
  readonly #tracer = trace.getTracer('graphql-shop');
  readonly #operations = new Counter({
    name: 'graphql_operations_total',
    help: 'Operations, by type and outcome',
    labelNames: ['type', 'outcome'],
    registers: [this.registry],
  });
  readonly #retries = new Counter({
    name: 'graphql_retries_total',
    help: 'Attempts after the first',
    registers: [this.registry],
  });
  readonly #duration = new Histogram({
    name: 'graphql_operation_duration_seconds',
    help: 'Time from request to final response',
    labelNames: ['type'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 30],
    registers: [this.registry],
  });

  constructor(logger: Logger, orm: UnitOfWorkOptions['orm'], poolSize: number) {
    this.#logger = logger;
    const gauge = (name: string, help: string, read: () => number): void => {
      const metric: Gauge = new Gauge({
        name,
        help,
        registers: [this.registry],
        collect: () => metric.set(read()),
      });
    };
    gauge('db_pool_size', 'The most connections in one pool', () => poolSize);
    gauge('db_pool_in_use', 'Connections held by units of work', () => poolUsage(orm).inUse);
    gauge(
      'db_pool_waiting',
      'Units of work waiting for a connection',
      () => poolUsage(orm).waiting,
    );
    gauge(
      'db_pool_open_tenants',
      'Tenant databases with an open pool',
      () => poolUsage(orm).openTenants,
    );
    gauge('process_resident_memory_bytes', 'Resident memory', () => process.memoryUsage.rss());
  }

  record(report: OperationReport, { tenant }: Caller): void {
    const { id, name, type = 'invalid', attempts, durationMs, errorCodes } = report;
    const outcome = report.replayed
      ? 'REPLAYED'
      : (report.status ?? (errorCodes.length > 0 ? 'ERROR' : 'OK'));
    const codes = errorCodes.length > 0 ? [...new Set(errorCodes)] : undefined;
    const statements = report.statements.length;
    const ms = Math.round(durationMs * 10) / 10;
    this.#logger.info(
      {
        id,
        operation: name?.slice(0, 100),
        type,
        tenant,
        outcome,
        codes,
        attempts,
        statements,
        ms,
      },
      'operation',
    );
    this.#operations.inc({ type, outcome });
    if (attempts > 1) this.#retries.inc(attempts - 1);
    this.#duration.observe({ type }, durationMs / 1000);
    this.#trace(report, type, outcome);
  }

  #trace(
    { id, name, attempts, startedAt, durationMs, errorCodes, statements }: OperationReport,
    type: string,
    outcome: string,
  ): void {
    const at = (time: number): number => performance.timeOrigin + time;
    const span = this.#tracer.startSpan(type, { startTime: at(startedAt) });
    if (!span.isRecording()) return;
    span.setAttributes({
      'graphql.operation.type': type,
      'graphql.operation.name': name ?? undefined,
      'unit_of_work.id': id,
      'unit_of_work.outcome': outcome,
      'unit_of_work.attempts': attempts,
    });
    if (errorCodes.length > 0)
      span.setStatus({ code: SpanStatusCode.ERROR, message: errorCodes[0] });
    const parent = trace.setSpan(context.active(), span);
    for (const statement of statements) {
      // Only the verb: the ORM writes values into its statements.
      const verb = /\w+/.exec(statement.sql)?.[0].toUpperCase() ?? 'SQL';
      const attributes = { 'db.system.name': 'postgresql', 'db.operation.name': verb };
      this.#tracer
        .startSpan(
          verb,
          { kind: SpanKind.CLIENT, startTime: at(statement.startedAt), attributes },
          parent,
        )
        .end(at(statement.startedAt + statement.durationMs));
    }
    span.end(at(startedAt + durationMs));
  }
}
