// One app, served in two ways: with the `plugin`, or inside a bare `transactional`.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { ApolloServer, HeaderMap } from '@apollo/server';
import { unitOfWorkPlugin } from 'graphql-unit-of-work';
import { orm } from '../../temp/recipe/orm.js';
import { resolvers } from './resolvers.js';

const withPlugin = process.argv[2] === 'plugin';

const apollo = new ApolloServer({
  typeDefs: readFileSync(new URL('../schema.graphql', import.meta.url), 'utf8'),
  resolvers,
  // The level that a bare transaction has.
  plugins: withPlugin ? [unitOfWorkPlugin({ orm, isolation: 'read committed' })] : [],
});
await apollo.start();

createServer(async (request, response) => {
  const httpGraphQLRequest = {
    method: request.method,
    headers: new HeaderMap(Object.entries(request.headers)),
    search: '',
    body: await json(request),
  };
  const execute = (context) =>
    apollo.executeHTTPGraphQLRequest({ httpGraphQLRequest, context: async () => context });
  const { status, body } = await (withPlugin
    ? execute({})
    : orm.em.fork().transactional((em) => execute({ em })));
  response.statusCode = status ?? 200;
  response.setHeader('content-type', 'application/json').end(body.string);
}).listen(Number(process.env.PORT), process.env.HOST);
