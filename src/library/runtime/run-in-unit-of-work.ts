import type { EntityManager } from '@mikro-orm/postgresql';
import { ambient } from '../unit-of-work/ambient.js';
import { Job } from '../unit-of-work/job.js';
import type { UnitOfWork } from '../unit-of-work/unit-of-work.js';
import { settingsFrom, type UnitOfWorkOptions } from './options.js';
import type { DatabaseChoice } from './tenant-databases.js';

/** The options of `runInUnitOfWork`. Of these only `orm` and `database` matter when it joins. */
export interface RunOptions extends UnitOfWorkOptions {
  /** Who is acting. Default: `anonymous`. */
  readonly caller?: string;
  /** Default: the ORM's own, or that of the unit of work that it joins. */
  readonly database?: DatabaseChoice;
  /** Read one snapshot of the primary, as a query does. Default: false. */
  readonly readOnly?: boolean;
  /** Where a failed `afterCommit` or `afterRollback` hook is reported. Default: the console. */
  readonly logger?: { error(message: string): void };
}

/**
 * Runs `block` in the current unit of work, or in a new one that commits when the block returns and
 * rolls back when it throws. A new one is retried as an operation is, so `block` may run twice.
 */
export async function runInUnitOfWork<T>(
  options: RunOptions,
  block: (uow: UnitOfWork) => T | Promise<T>,
): Promise<T> {
  const { caller, database, readOnly, logger = console } = options;
  const settings = settingsFrom(options)({
    mode: readOnly ? 'read' : 'write',
    caller,
    database,
    onHookError: (error) => logger.error(describeHookError(error)),
  });
  const frame = ambient.getStore();
  if (frame?.work.em.config !== (options.orm.em as EntityManager).config)
    return new Job(settings).run(block);
  const { work } = frame;
  const current = work.job.settings;
  if (database && (settings.database !== current.database || settings.schema !== current.schema))
    return new Job(settings).run(block);
  // After a commit there is nothing to join, but the tenant and the caller still hold.
  if (frame.afterwards)
    return new Job({ ...current, mode: settings.mode, replica: undefined, signal: undefined }).run(
      block,
    );
  work.assertOpen();
  return current.mode === 'manual' ? work.independent(block) : block(work);
}

export function describeHookError(error: unknown): string {
  return `A hook failed after its unit of work had ended: ${error instanceof Error ? error.stack : String(error)}`;
}
