// DATABASE_URL=postgres://user:password@localhost/empty_database node examples/plain-sdl/server.js
import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { unitOfWorkPlugin } from 'graphql-unit-of-work';

const { DATABASE_URL, PORT = 4000 } = process.env;
if (!DATABASE_URL) throw new Error('Set DATABASE_URL to an empty PostgreSQL database.');

const Account = new EntitySchema({
  name: 'Account',
  properties: { name: { type: 'string', primary: true }, balance: { type: 'integer' } },
});
const orm = await MikroORM.init({ clientUrl: DATABASE_URL, entities: [Account] });
await orm.em.execute('create table if not exists account (name text primary key, balance int)');

// Try: mutation { to: add(name: "a", amount: 5) { balance } from: add(name: "b", amount: -5) { balance } }
// If "b" has less than 5, then "a" gets nothing.
const typeDefs = `
  type Account { name: String!, balance: Int! }
  type Query { accounts: [Account!]! }
  type Mutation { add(name: String!, amount: Int!): Account }
`;

const resolvers = {
  Query: {
    accounts: (_, __, { em }) => em.findAll(Account, { orderBy: { name: 'asc' } }),
  },
  Mutation: {
    // No flush, begin or commit: the plugin does that, once for the whole operation.
    async add(_, { name, amount }, { em }) {
      const account = (await em.findOne(Account, name)) ?? em.create(Account, { name, balance: 0 });
      account.balance += amount;
      if (account.balance < 0) throw new Error(`${name} has too little.`);
      return account;
    },
  },
};

const server = new ApolloServer({ typeDefs, resolvers, plugins: [unitOfWorkPlugin({ orm })] });
const { url } = await startStandaloneServer(server, {
  listen: { host: '127.0.0.1', port: Number(PORT) },
});
console.log(`Ready at ${url}`);
