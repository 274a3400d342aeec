import type { Configuration, Connection, ConnectionOptions } from '@mikro-orm/core';
import { connectionLost, overloaded } from './failures.js';
import { connectionOptionsFor, lease, type Lease } from './mikro-orm.js';
import { override } from './override.js';

/** Waiters hold their requests in memory, so beyond this many we refuse at once. */
const MAX_WAITING = 1000;

interface ConnectionInternals {
  config: Configuration;
  options: ConnectionOptions;
  metadata: Parameters<Connection['setMetadata']>[0];
}

/** One of the ORM's connection pools, with a bounded wait. */
export class Pool {
  static readonly #all = new WeakMap<Connection, Pool>();

  readonly connection: Connection;
  /** Goes off by itself when a pooler turns out to lose prepared statements. */
  keepsPreparedStatements = true;
  inUse = 0;
  waiting = 0;
  #reserve?: Pool;

  private constructor(connection: Connection) {
    this.connection = connection;
  }

  static of(connection: Connection): Pool {
    let pool = Pool.#all.get(connection);
    if (!pool) Pool.#all.set(connection, (pool = new Pool(connection)));
    return pool;
  }

  /**
   * A second pool on the same database, for work that a holder of one of our connections waits
   * for. Taken from this pool, it would deadlock as soon as every holder asked at once.
   */
  get reserve(): Pool {
    if (!this.#reserve) {
      const reserve = openConnectionLike(this.connection);
      override(this.connection, 'close', (close) => async (force) => {
        this.connection.close = close;
        this.#reserve = undefined;
        await Promise.all([close(force), reserve.close(force)]);
      });
      this.#reserve = Pool.of(reserve);
    }
    return this.#reserve;
  }

  /** Connections held by units of work, the reserve's included. */
  get held(): number {
    return this.inUse + (this.#reserve?.held ?? 0);
  }

  acquire(timeoutMs: number): Promise<Lease> {
    if (this.waiting >= MAX_WAITING) return Promise.reject(overloaded());
    this.waiting++;
    return new Promise((resolve, reject) => {
      let gaveUp = false;
      const timer = setTimeout(() => {
        gaveUp = true;
        reject(overloaded());
      }, timeoutMs);
      const stopWaiting = (): void => {
        this.waiting--;
        clearTimeout(timer);
      };
      lease(this.connection).then(
        (taken) => {
          stopWaiting();
          if (gaveUp) taken.release(false);
          else resolve(this.#counted(taken));
        },
        (error) => {
          stopWaiting();
          reject(connectionLost(error));
        },
      );
    });
  }

  #counted(taken: Lease): Lease {
    this.inUse++;
    return {
      client: taken.client,
      release: (broken) => {
        this.inUse--;
        taken.release(broken);
      },
    };
  }
}

/** A new pool with the ORM's settings, on the same database or the one at `clientUrl`. */
export function openConnectionLike(model: Connection, clientUrl?: string): Connection {
  const { config, options, metadata } = model as unknown as ConnectionInternals;
  const Class = model.constructor as new (...args: unknown[]) => Connection;
  const connection = new Class(
    config,
    clientUrl ? connectionOptionsFor(clientUrl) : { ...options },
    'write',
  );
  connection.setMetadata(metadata);
  connection.setPlatform(model.getPlatform());
  return connection;
}
