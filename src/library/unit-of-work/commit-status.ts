import { setTimeout as sleep } from 'node:timers/promises';
import { isPostgresError } from './failures.js';
import type { Pool } from './pool.js';
import type { PostgresClient, Statement } from './postgres-client.js';

const PAUSE_MS = 50;
const ID_IN_THE_FUTURE = '22023';

/** Statistics restart after a crash and differ on a promoted standby, but outlast a clean restart. */
const EPOCH = 'extract(epoch from pg_stat_get_bgwriter_stat_reset_time())::text as epoch';

/** Sent with BEGIN, so that we have something to ask about if COMMIT gets no answer. */
export const IDENTIFY_TRANSACTION: Statement = {
  text: `select pg_current_xact_id()::text as id, ${EPOCH}`,
  prepare: true,
};

export interface TransactionId {
  readonly id: string;
  readonly epoch: string;
}

type Status = 'committed' | 'aborted' | 'unknown';

/** Asks PostgreSQL what became of a transaction, until it can tell or `patienceMs` has passed. */
export async function commitStatus(
  pool: Pool,
  transaction: TransactionId,
  patienceMs: number,
): Promise<Status> {
  const giveUpAt = performance.now() + patienceMs;
  for (let left = patienceMs; left > 0; left = giveUpAt - performance.now()) {
    const taken = await pool.acquire(left).catch(() => undefined);
    if (taken) {
      const timer = setTimeout(() => taken.client.connection.stream.destroy(), left);
      let broken = false;
      try {
        const status = await ask(taken.client, transaction);
        if (status) return status;
      } catch (error) {
        // A crash lost every trace of the transaction, so it cannot have committed.
        if (isPostgresError(error) && error.code === ID_IN_THE_FUTURE) return 'aborted';
        broken = true;
      } finally {
        clearTimeout(timer);
        taken.release(broken);
      }
    }
    await sleep(PAUSE_MS);
  }
  return 'unknown';
}

async function ask(
  client: PostgresClient,
  { id, epoch }: TransactionId,
): Promise<Status | undefined> {
  const { rows } = await client.query(`select pg_xact_status($1::xid8) as status, ${EPOCH}`, [id]);
  const { status, epoch: epochNow } = rows[0]!;
  if (status === 'aborted') return 'aborted';
  // After a crash, an id that never reached the disk is given out again. "Committed" could then be
  // the answer for a stranger's transaction.
  if (epochNow !== epoch) return status === 'in progress' ? undefined : 'unknown';
  if (status === 'committed') return 'committed';
  // COMMIT never arrived and the backend has not noticed that we are gone. It holds our locks.
  await client.query(
    `select pg_terminate_backend(pid) from pg_stat_activity
     where backend_xid = $1::xid8::xid and state like 'idle in transaction%'`,
    [id],
  );
  return undefined;
}
