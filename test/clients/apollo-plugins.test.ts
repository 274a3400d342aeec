import { createHash } from 'node:crypto';
import { ApolloServer } from '@apollo/server';
import { ApolloServerPluginCacheControl } from '@apollo/server/plugin/cacheControl';
import { startStandaloneServer } from '@apollo/server/standalone';
import { afterAll, expect, test } from '@jest/globals';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { idempotencyTable, unitOfWorkPlugin } from 'graphql-unit-of-work';
import { newDatabase, sql } from '../support/server.js';

const Tag = new EntitySchema({
  name: 'Tag',
  properties: { name: { type: 'string', primary: true } },
});
const clientUrl = await newDatabase();
const orm = await MikroORM.init({
  clientUrl,
  driverOptions: { log: { warn() {} } },
  entities: [Tag, idempotencyTable()],
});
await orm.schema.createSchema();

const server = new ApolloServer({
  typeDefs: `
    directive @cacheControl(maxAge: Int) on FIELD_DEFINITION
    type Query {
      has(name: String!): Boolean @cacheControl(maxAge: 60)
      broken: Int @cacheControl(maxAge: 60)
      hinted: Int
    }
    type Mutation { add(name: String!): String @cacheControl(maxAge: 60) }
  `,
  resolvers: {
    Query: {
      has: async (_, { name }, { em }) => (await em.count(Tag, { name })) > 0,
      broken: (_, __, { em }) => em.execute('select 1 / 0'),
      hinted(_, __, { em }, { cacheControl }) {
        cacheControl.setCacheHint({ maxAge: 5 });
        return em.count(Tag);
      },
    },
    Mutation: { add: (_, { name }, { em }) => em.create(Tag, { name }).name },
  },
  logger: { ...console, error() {} },
  plugins: [ApolloServerPluginCacheControl(), unitOfWorkPlugin({ orm, idempotency: {} })],
});
const { url } = await startStandaloneServer(server, { listen: { host: '127.0.0.1', port: 0 } });
afterAll(() => server.stop().then(() => orm.close()));

async function post(body, headers = {}) {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
  });
  return { ...(await response.json()), cacheControl: response.headers.get('cache-control') };
}

function persisted(query) {
  const sha256Hash = createHash('sha256').update(query).digest('hex');
  return { persistedQuery: { version: 1, sha256Hash } };
}

const stored = async (name) =>
  (await sql(clientUrl, 'select from tag where name = $1', [name])).length;

test('a persisted mutation is one transaction, sent in full or by its hash', async () => {
  const query = 'mutation ($a: String!, $b: String!) { a: add(name: $a) b: add(name: $b) }';
  const extensions = persisted(query);

  const unknown = await post({ extensions, variables: { a: 'a', b: 'b' } });
  expect(unknown.errors[0].extensions.code).toBe('PERSISTED_QUERY_NOT_FOUND');

  const inFull = await post({ query, extensions, variables: { a: 'a', b: 'b' } });
  expect(inFull.extensions.transaction.status).toBe('COMMITTED');

  const clash = await post({ extensions, variables: { a: 'c', b: 'a' } });
  expect(clash).toMatchObject({ data: null, errors: [{ extensions: { code: 'ALREADY_EXISTS' } }] });
  expect(await stored('c')).toBe(0);

  const byHash = await post({ extensions, variables: { a: 'c', b: 'd' } });
  expect(byHash.extensions.transaction.status).toBe('COMMITTED');
  expect(await stored('c')).toBe(1);
});

test('an idempotency key outlasts a miss, and knows the hash for the same operation', async () => {
  const query = 'mutation { add(name: "keyed") }';
  const extensions = persisted(query);
  const key = { 'idempotency-key': 'once' };

  await post({ extensions }, key);
  expect((await post({ query, extensions }, key)).data).toEqual({ add: 'keyed' });
  expect(await post({ extensions }, key)).toMatchObject({
    data: { add: 'keyed' },
    extensions: { transaction: { replayed: true } },
  });
});

test("a query's static and dynamic hints reach the header, unless it fails", async () => {
  expect((await post({ query: '{ has(name: "x") }' })).cacheControl).toBe('max-age=60, public');
  expect((await post({ query: '{ hinted }' })).cacheControl).toBe('max-age=5, public');
  expect((await post({ query: '{ broken }' })).cacheControl).toBe('no-store');
});

test('a mutation that fails at commit is not marked as cacheable', async () => {
  const query = 'mutation { add(name: "twice") }';
  await post({ query });
  expect(await post({ query })).toMatchObject({
    errors: [{ extensions: { code: 'ALREADY_EXISTS' } }],
    cacheControl: 'no-store',
  });
});
