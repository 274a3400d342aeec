import type { Connection } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import { Database } from '../unit-of-work/database.js';
import { overloaded } from '../unit-of-work/failures.js';
import { override } from '../unit-of-work/override.js';
import { openConnectionLike } from '../unit-of-work/pool.js';

/** Where an operation's data lives. What is left out is as the ORM has it. */
export interface DatabaseChoice {
  /** Another database with the same tables. */
  readonly url?: string;
  /** Replicas of the database at `url`. */
  readonly replicaUrls?: readonly string[];
  /** The schema of the entities that name none. */
  readonly schema?: string;
}

/** Limits on the pools that `DatabaseChoice.url` opens. Each has the size of the ORM's own. */
export interface TenantPoolOptions {
  /** Beyond it the longest idle one closes; if all are busy, `UNAVAILABLE`. Default: 20. */
  readonly max?: number;
  /** A database unused for this long has its pools closed. Default: 60,000. */
  readonly idleMs?: number;
}

interface Tenant {
  readonly database: Database;
  users: number;
  idleTimer?: NodeJS.Timeout;
}

/** Other databases with the ORM's entities. They share its metadata, and close when it closes. */
export class TenantDatabases {
  static readonly #all = new WeakMap<EntityManager, TenantDatabases>();

  readonly #em: EntityManager;
  /** By URL, least recently used first. */
  readonly #open = new Map<string, Tenant>();

  private constructor(em: EntityManager) {
    this.#em = em;
    const connection = em.getDriver().getConnection('write');
    override(connection, 'close', (close) => async (force) => {
      await Promise.all([close(force), ...[...this.#open.keys()].map((url) => this.#close(url))]);
    });
  }

  static of(em: EntityManager): TenantDatabases {
    let tenants = TenantDatabases.#all.get(em);
    if (!tenants) TenantDatabases.#all.set(em, (tenants = new TenantDatabases(em)));
    return tenants;
  }

  static databasesOf(em: EntityManager): Database[] {
    const tenants = TenantDatabases.#all.get(em);
    return tenants ? [...tenants.#open.values()].map(({ database }) => database) : [];
  }

  /** The database, and what keeps it open. Call `hold` before the next await. */
  open(
    url: string,
    replicaUrls: readonly string[],
    { max = 20, idleMs = 60_000 }: TenantPoolOptions = {},
  ): { database: Database; hold: () => () => void } {
    if (!this.#open.has(url) && this.#open.size >= max) {
      const idle = [...this.#open].find(([, { users }]) => users === 0);
      if (!idle) throw overloaded();
      void this.#close(idle[0]);
    }
    const tenant = this.#open.get(url) ?? { database: this.#connect(url, replicaUrls), users: 0 };
    this.#open.delete(url);
    this.#open.set(url, tenant);
    const hold = (): (() => void) => {
      tenant.users++;
      clearTimeout(tenant.idleTimer);
      return () => {
        if (--tenant.users > 0 || this.#open.get(url) !== tenant) return;
        tenant.idleTimer = setTimeout(() => void this.#close(url), idleMs).unref();
      };
    };
    return { database: tenant.database, hold };
  }

  /** A driver of its own, so that even a resolver's `em.fork()` stays in the tenant's database. */
  #connect(url: string, replicaUrls: readonly string[]): Database {
    const em = this.#em;
    const like = (clientUrl: string): Connection =>
      openConnectionLike(em.getDriver().getConnection('write'), clientUrl);
    const Driver = em.getDriver().constructor as new (config: unknown) => object;
    const driver = Object.assign(new Driver(em.config), {
      connection: like(url),
      replicas: replicaUrls.map(like),
      platform: em.getPlatform(),
      metadata: em.getMetadata(),
      comparator: em.getComparator(),
    });
    return Database.of(Object.assign(em.fork({ disableContextResolution: true }), { driver }));
  }

  async #close(url: string): Promise<void> {
    const { database, idleTimer } = this.#open.get(url)!;
    clearTimeout(idleTimer);
    this.#open.delete(url);
    // A pool that fails to close has lost its connections already.
    await Promise.allSettled(
      [database.primary, ...database.replicas].map(({ connection }) => connection.close()),
    );
  }
}
