import { cancelStatement } from './cancel-statement.js';
import { conflict, connectionLost, isPostgresError } from './failures.js';
import type { Lease } from './mikro-orm.js';
import type { Pool } from './pool.js';
import type { Statement } from './postgres-client.js';
import { roundTrip, type Reply } from './round-trip.js';

/** A connection from a pool, for as long as we hold it, and what its errors say about it. */
export class Session {
  readonly pool: Pool;
  /** It can't be used again. */
  isBroken = false;
  /** It broke without a word from PostgreSQL, which may not know. */
  isCutOff = false;
  readonly #lease: Lease;
  readonly #preparedStatements: boolean;

  constructor(pool: Pool, lease: Lease, preparedStatements: boolean) {
    this.pool = pool;
    this.#lease = lease;
    this.#preparedStatements = preparedStatements;
  }

  send(statements: readonly Statement[]): Promise<Reply> {
    const mayPrepare = this.#preparedStatements && this.pool.keepsPreparedStatements;
    return roundTrip(this.#lease.client, statements, mayPrepare);
  }

  /** A `TransientError` if another attempt may not meet it, and otherwise the error itself. */
  classify(error: Error, statement?: Statement): Error {
    if (
      !isPostgresError(error) ||
      /^(08|57P|25P0[34])/.test(error.code) ||
      error.severity === 'FATAL'
    ) {
      this.isBroken = true;
      this.isCutOff = !isPostgresError(error);
      return connectionLost(error);
    }
    if (error.code === '40001' || error.code === '40P01') return conflict(error);
    if (!statement?.prepare) return error;
    // Only our own locking read is prepared and can meet a lock that it won't wait for.
    if (error.code === '55P03') return conflict(error);
    if (error.code === '26000') this.pool.keepsPreparedStatements = false;
    // A lost plan, or one that a migration has outdated. The next attempt prepares it afresh.
    return error.code === '26000' || error.code === '0A000' ? connectionLost(error) : error;
  }

  /** Stops the running statement. */
  cancel(): Promise<void> {
    // A cancel can arrive late and hit the connection's next user, so it won't have one.
    this.isBroken = true;
    return cancelStatement(this.#lease.client);
  }

  /** Fails the statement that waits for an answer, without asking PostgreSQL. */
  hangUp(): void {
    this.#lease.client.connection.stream.destroy();
  }

  release(): void {
    this.#lease.release(this.isBroken);
  }
}
