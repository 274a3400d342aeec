import type { EntityManager } from '@mikro-orm/postgresql';
import type { EventListener } from '../repository/domain-events.js';
import { aggregateParticipants } from '../repository/participants.js';
import { Database } from '../unit-of-work/database.js';
import { joinGlobalEntityManager } from '../unit-of-work/global-entity-manager.js';
import { checkIsolation } from '../unit-of-work/isolation.js';
import type { JobSettings } from '../unit-of-work/job.js';
import type { IsolationLevel, Service, UnitOfWork } from '../unit-of-work/unit-of-work.js';
import {
  TenantDatabases,
  type DatabaseChoice,
  type TenantPoolOptions,
} from './tenant-databases.js';

/** What the plugin and `runInUnitOfWork` have in common. Keep it in one object and give it to both. */
export interface UnitOfWorkOptions {
  /** A MikroORM instance on PostgreSQL. */
  readonly orm: { readonly em: object };
  /**
   * The level for writing. The default, `repeatable read`, protects every entity from lost updates
   * by retrying. `read committed` protects versioned ones only, and lets locking reads queue.
   */
  readonly isolation?: IsolationLevel;
  /** How often to try before `CONFLICT` or `UNAVAILABLE`. 1 turns retry off. Default: 10. */
  readonly maxAttempts?: number;
  /** The deadline for all attempts together. Default: 30,000. */
  readonly timeoutMs?: number;
  /** How long to wait for a free connection before `UNAVAILABLE`. Default: 10,000. */
  readonly connectionTimeoutMs?: number;
  /** Keep repositories' query plans on the connection. Off suits a pooler that loses them. Default: true. */
  readonly preparedStatements?: boolean;
  /** Domain event handlers and subscribers. */
  readonly listeners?: readonly EventListener[];
  /** Pairs of a class and the one that `uow.get` makes in its place. */
  readonly replace?: Iterable<readonly [Service<unknown>, Service<unknown>]>;
  /** Limits on other databases' pools. */
  readonly tenantPools?: TenantPoolOptions;
}

/** What differs from one unit of work to the next. */
export type Particulars = Pick<JobSettings, 'mode' | 'onHookError'> &
  Partial<
    Pick<JobSettings, 'isolation' | 'maxAttempts' | 'replica' | 'signal' | 'onQuery' | 'habits'>
  > & {
    readonly caller?: string;
    readonly database?: DatabaseChoice;
    readonly onBegin?: (uow: UnitOfWork) => unknown;
  };

/** Checks the options once, and returns what makes each job's settings from them. */
export function settingsFrom(
  options: UnitOfWorkOptions,
): (particulars: Particulars) => JobSettings {
  const em = options?.orm?.em as EntityManager | undefined;
  if (typeof em?.fork !== 'function') {
    throw new TypeError(
      'Expected options.orm to be a MikroORM instance. Was MikroORM.init() awaited?',
    );
  }
  const { isolation = 'repeatable read', preparedStatements = true, listeners = [] } = options;
  const { maxAttempts = 10, timeoutMs = 30_000, connectionTimeoutMs = 10_000 } = options;
  checkIsolation(isolation);
  for (const [name, value] of Object.entries({ maxAttempts, timeoutMs, connectionTimeoutMs })) {
    if (Number.isInteger(value) && value > 0 && value < 2 ** 31) continue;
    throw new TypeError(
      `Expected ${name} to be a whole number from 1 to 2147483647, but got ${value}.`,
    );
  }
  joinGlobalEntityManager(em);
  // A map is used as it is, so that the test kit can change it between tests.
  const replacements = options.replace instanceof Map ? options.replace : new Map(options.replace);
  const participants: JobSettings['participants'] = (work) =>
    aggregateParticipants(work, listeners);

  return (own) => {
    // A promise has no url, and would silently mean the default database.
    if (own.database instanceof Promise || typeof (own.caller ?? '') !== 'string') {
      throw new TypeError(
        'Expected database to be an object and caller a string. Await them in the context function.',
      );
    }
    const { url, replicaUrls = [], schema } = own.database ?? {};
    const tenant =
      url === undefined
        ? undefined
        : TenantDatabases.of(em).open(url, replicaUrls, options.tenantPools);
    return {
      database: tenant?.database ?? Database.of(em),
      hold: tenant?.hold,
      schema,
      mode: own.mode,
      isolation: own.isolation ?? isolation,
      replica: own.replica,
      caller: own.caller ?? 'anonymous',
      maxAttempts: own.maxAttempts ?? maxAttempts,
      timeoutMs,
      connectionTimeoutMs,
      preparedStatements,
      habits: own.habits,
      signal: own.signal,
      replacements,
      participants,
      onBegin: own.onBegin,
      onQuery: own.onQuery,
      onHookError: own.onHookError,
    };
  };
}
