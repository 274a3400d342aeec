import type { Connection } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import type { Lease } from './mikro-orm.js';
import { Pool } from './pool.js';
import { roundTrip } from './round-trip.js';

/** A replica is worth only a short wait: the primary can always serve. */
const REPLICA_PATIENCE_MS = 1000;
const REPLICA_REST_MS = 5000;

/** A primary, its replicas, and the EntityManager to fork for them. */
export class Database {
  static readonly #all = new WeakMap<EntityManager, Database>();

  readonly em: EntityManager;
  readonly primary: Pool;
  readonly replicas: readonly Pool[];
  readonly #restingUntil = new Map<Pool, number>();
  #turn = 0;

  private constructor(em: EntityManager) {
    this.em = em;
    this.primary = Pool.of(em.getDriver().getConnection('write'));
    const { replicas } = em.getDriver() as unknown as { replicas: Connection[] };
    this.replicas = replicas.map((connection) => Pool.of(connection));
  }

  static of(em: EntityManager): Database {
    let database = Database.#all.get(em);
    if (!database) Database.#all.set(em, (database = new Database(em)));
    return database;
  }

  /** A connection to a replica that is up and has replayed `position`, if there is one. */
  async connectToReplica(position?: string): Promise<{ pool: Pool; lease: Lease } | undefined> {
    const awake = this.replicas.filter((pool) => (this.#restingUntil.get(pool) ?? 0) <= Date.now());
    const pool = awake[this.#turn++ % awake.length];
    if (!pool) return undefined;
    const lease = await pool.acquire(REPLICA_PATIENCE_MS).catch(() => undefined);
    // A pooled connection may be dead, so ask even when any position will do.
    const caughtUp = lease && (await hasReplayed(lease, position ?? '0/0'));
    if (lease && caughtUp) return { pool, lease };
    lease?.release(caughtUp === undefined);
    if (caughtUp === undefined) this.#restingUntil.set(pool, Date.now() + REPLICA_REST_MS);
    return undefined;
  }
}

/** Undefined if the replica does not answer. Asked before BEGIN, so the snapshot comes later. */
async function hasReplayed({ client }: Lease, position: string): Promise<boolean | undefined> {
  const text =
    "select coalesce(pg_last_wal_replay_lsn() >= $1::pg_lsn, $1::pg_lsn = '0/0') as replayed";
  const timer = setTimeout(() => client.connection.stream.destroy(), REPLICA_PATIENCE_MS);
  const { results, error } = await roundTrip(client, [{ text, values: [position] }], false);
  clearTimeout(timer);
  return error ? undefined : results[0]!.rows[0]!.replayed === true;
}
