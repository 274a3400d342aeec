// Apollo's defaults, type-graphql and MikroORM as their guides show. They come from the root
// package, so their versions are the shop's.
import 'reflect-metadata';
import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { buildSchema } from 'type-graphql';
import { createContext, type Context } from './context.js';
import { orm } from './orm.js';
import { OrderLineResolver, OrderResolver, RootResolver } from './resolvers.js';

const schema = await buildSchema({ resolvers: [RootResolver, OrderResolver, OrderLineResolver] });

await startStandaloneServer(new ApolloServer<Context>({ schema }), {
  listen: { host: process.env.HOST, port: Number(process.env.PORT) },
  context: async () => createContext(orm.em.fork()),
});
