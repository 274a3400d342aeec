import { ApolloServer } from '@apollo/server';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { poolUsage, unitOfWorkPlugin } from 'graphql-unit-of-work';
import { codesOf } from '../support/kit.js';
import { FaultProxy } from '../support/fault-proxy.js';
import { sql } from '../support/server.js';

/** Nothing in it is unique, so a write that is doubled shows as two rows. */
const Note = new EntitySchema({
  name: 'Note',
  tableName: 'notes',
  properties: { id: { type: 'number', primary: true }, text: { type: 'text' } },
});

const typeDefs = `
  type Query { count: Int! }
  type Mutation { write: Boolean! }
`;

/** The library alone, reaching its database through a proxy. Its mutation writes one note. */
export async function startNotesServer(databaseUrl, options = {}) {
  await sql(databaseUrl, 'drop table if exists notes; create table notes (id serial, text text)');
  const proxy = await FaultProxy.start(databaseUrl);
  const orm = await MikroORM.init({
    clientUrl: proxy.url,
    entities: [Note],
    ensureDatabase: false,
    pool: { min: 0, max: 4 },
    driverOptions: { log: { warn: () => {} } },
  });
  const resolvers = {
    Query: { count: (_, __, { em }) => em.count(Note) },
    Mutation: {
      async write(_, __, { em, uow, seen, then }) {
        seen.runs++;
        uow.afterCommit(() => seen.hooks.push('afterCommit'));
        uow.afterRollback(() => seen.hooks.push('afterRollback'));
        em.create(Note, { text: 'hello' });
        await then?.(em, seen.runs);
        return true;
      },
    },
  };
  const apollo = new ApolloServer({
    typeDefs,
    resolvers,
    plugins: [unitOfWorkPlugin({ orm, ...options })],
    logger: { debug() {}, info() {}, warn() {}, error() {} },
  });

  async function execute(query, then) {
    const seen = { runs: 0, hooks: [] };
    const { body } = await apollo.executeOperation({ query }, { contextValue: { seen, then } });
    const { data, extensions } = body.singleResult;
    const status = extensions?.transaction?.status;
    return { data: data && { ...data }, codes: codesOf(body.singleResult), status, ...seen };
  }

  return {
    proxy,
    /** `then` runs at the end of the resolver, with the EntityManager and the number of the run. */
    write: (then) => execute('mutation { write }', then),
    count: () => execute('{ count }'),
    rows: async () => (await sql(databaseUrl, 'select from notes')).length,
    connectionsInUse: () => poolUsage(orm).inUse,
    async stop() {
      await apollo.stop();
      await proxy.stop();
      await orm.close();
    },
  };
}

export const committed = (runs) => ({
  data: { write: true },
  status: 'COMMITTED',
  runs,
  hooks: ['afterCommit'],
});

export const rolledBack = (code, runs) => ({
  data: null,
  codes: [code],
  status: 'ROLLED_BACK',
  runs,
  hooks: ['afterRollback'],
});

/** Neither hook may run, since either could be wrong. */
export const unknown = {
  data: null,
  codes: ['COMMIT_UNKNOWN'],
  status: 'UNKNOWN',
  runs: 1,
  hooks: [],
};
