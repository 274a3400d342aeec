// Every difference between MikroORM 6 (on Knex) and 7 (on Kysely) is in this file.
import {
  Utils,
  type Connection,
  type EntityManager,
  type EntityMetadata,
  type EntityName,
  type MetadataStorage,
} from '@mikro-orm/core';
import type { PostgresClient, Result, Statement } from './postgres-client.js';

const isVersion6 = Utils.getORMVersion().startsWith('6.');

/** How the ORM's lower layers want an entity type named. */
export function nameOf(meta: EntityMetadata): string & EntityName<object> {
  return (isVersion6 ? meta.className : meta.class) as string;
}

/** On 7 a relation's `targetMeta` can be an early copy, which is not the ORM's own by identity. */
export function ownMetadata(meta: EntityMetadata): EntityMetadata {
  return meta.root.class === meta.class ? meta.root : meta;
}

export function allMetadata(metadata: MetadataStorage): EntityMetadata[] {
  const all: unknown = metadata.getAll();
  return all instanceof Map
    ? [...(all.values() as Iterable<EntityMetadata>)]
    : Object.values(all as Record<string, EntityMetadata>);
}

/** Whether a fork of `root` would have neither a filter nor a schema. Version 7 doesn't let us see. */
export function handsNothingDown(root: EntityManager): boolean {
  const { filters, _schema: schema } = root as unknown as { filters: object; _schema?: string };
  return (
    isVersion6 &&
    schema === undefined &&
    !Utils.hasObjectKeys(filters) &&
    !Utils.hasObjectKeys(root.config.get('filters'))
  );
}

/**
 * A `filters` option under which the ORM throws instead of calling a filter that is a function. Only
 * for such a filter does it look up arguments here. Version 7 has no other way to tell.
 */
export const FIXED_FILTERS_ONLY: object = new Proxy(
  {},
  {
    get(target, name): unknown {
      if (typeof name === 'symbol' || name in target) return Reflect.get(target, name);
      throw new Error(`The filter ${name} is a function.`);
    },
  },
);

/**
 * The driver gets the whole URL: the ORM would drop parameters such as `sslmode`, and let a host in
 * its own `driverOptions` win, which would send a tenant to the wrong database.
 */
export function connectionOptionsFor(url: string): object {
  const driver = { connectionString: url };
  return {
    clientUrl: url.split('?')[0],
    driverOptions: isVersion6 ? { connection: driver } : driver,
  };
}

/** A client taken from the ORM's pool. A broken one is closed instead of being reused. */
export interface Lease {
  readonly client: PostgresClient;
  release(broken: boolean): void;
}

interface KnexClient {
  pool: { numUsed(): number };
  acquireConnection(): Promise<PostgresClient>;
  releaseConnection(client: PostgresClient): unknown;
}

interface Knex {
  client: KnexClient;
  context: object;
  queryBuilder(): { table(name: unknown): unknown };
}

interface KyselyConnection {
  executeQuery(query: { sql: string; parameters: readonly unknown[] }): Promise<object>;
  streamQuery(query: { sql: string; parameters: readonly unknown[] }): AsyncIterable<object>;
}

interface Kysely {
  getExecutor(): { withConnectionProvider(provider: object): unknown };
}

type ConnectionHook = ((connection: KyselyConnection) => Promise<void>) | undefined;

interface PoolClient extends PostgresClient {
  release(broken: boolean): void;
  on(event: 'error', listener: () => void): void;
}

interface SqlConnection {
  config: { get(key: string): ConnectionHook };
  getKnex(): Knex;
  getClient(): Kysely;
  getNativeClient(): Promise<{
    connect(): Promise<PoolClient>;
    totalCount: number;
    idleCount: number;
  }>;
}

/** How many of the pool's connections are out, whoever took them. */
export async function checkedOut(connection: Connection): Promise<number> {
  const sql = connection as unknown as SqlConnection;
  if (isVersion6) return sql.getKnex().client.pool.numUsed();
  const { totalCount, idleCount } = await sql.getNativeClient();
  return totalCount - idleCount;
}

export function lease(connection: Connection): Promise<Lease> {
  return (isVersion6 ? leaseFromKnex : leaseFromPgPool)(connection as unknown as SqlConnection);
}

async function leaseFromKnex(connection: SqlConnection): Promise<Lease> {
  const pool = connection.getKnex().client;
  const client = await pool.acquireConnection();
  return {
    client,
    release(broken) {
      if (broken) {
        Object.assign(client, { __knex__disposed: 'closed by a unit of work' });
        client.connection.stream.destroy();
      }
      pool.releaseConnection(client);
    },
  };
}

/** Whether the application sets a connection up each time that it is taken. Only 7 offers that. */
export function runsHookOnEachLease(connection: Connection): boolean {
  return Boolean((connection as unknown as SqlConnection).config.get('onReserveConnection'));
}

const seenClients = new WeakSet<PoolClient>();

async function leaseFromPgPool(connection: SqlConnection): Promise<Lease> {
  const client = await (await connection.getNativeClient()).connect();
  // Kysely would run these hooks, and they may set the role that row security relies on.
  const hooked = kyselyConnection(({ text, values }) => client.query(text, values));
  try {
    if (!seenClients.has(client)) {
      seenClients.add(client);
      // The statement that meets the error reports it. Unheard, it would end the process.
      client.on('error', () => {});
      await connection.config.get('onCreateConnection')?.(hooked);
    }
    await connection.config.get('onReserveConnection')?.(hooked);
  } catch (error) {
    client.release(true);
    throw error;
  }
  return { client, release: (broken) => client.release(broken) };
}

type Run = (statement: Statement) => Promise<Result>;

/** What the ORM takes for an open transaction. Every statement given to it goes to `run`. */
export function transactionContext(connection: Connection, run: Run): unknown {
  const sql = connection as unknown as SqlConnection;
  return isVersion6 ? knexContext(sql.getKnex(), run) : kyselyContext(sql.getClient(), run);
}

function knexContext(knex: Knex, run: Run): Knex {
  const connection = {
    query(statement: Statement, done: (error: unknown, result?: Result) => void): void {
      run(statement).then((result) => done(null, result), done);
    },
  };
  const client = Object.assign(Object.create(knex.client) as KnexClient, {
    transacting: true,
    acquireConnection: () => Promise.resolve(connection),
    releaseConnection: () => Promise.resolve(),
  });
  const trx = ((table: unknown) => trx.queryBuilder().table(table)) as unknown as Knex;
  Object.setPrototypeOf(trx, knex);
  return Object.assign(trx, { isTransaction: true, context: { ...knex.context, client } });
}

function kyselyContext(kysely: Kysely, run: Run): Kysely {
  const connection = kyselyConnection(run);
  const executor = kysely.getExecutor().withConnectionProvider({
    provideConnection: (consume: (connection: KyselyConnection) => unknown) => consume(connection),
  });
  const Kysely = kysely.constructor as new (props: object) => Kysely;
  return new Kysely({ config: {}, driver: {}, dialect: {}, executor });
}

function kyselyConnection(run: Run): KyselyConnection {
  return {
    async executeQuery({ sql, parameters }) {
      const { command, rowCount, rows } = await run({ text: sql, values: parameters });
      const wrote = ['INSERT', 'UPDATE', 'DELETE', 'MERGE'].includes(command);
      return { rows: rows ?? [], numAffectedRows: wrote ? BigInt(rowCount ?? 0) : undefined };
    },
    // In one piece: an open cursor would hold up every other statement of the transaction.
    async *streamQuery(query) {
      yield await this.executeQuery(query);
    },
  };
}
