import type { ApolloServerPlugin } from '@apollo/server';
import { ApolloServerPluginLandingPageLocalDefault } from '@apollo/server/plugin/landingPage/default';
import type { FastifyInstance } from 'fastify';

export function sandboxPage(): ApolloServerPlugin {
  return ApolloServerPluginLandingPageLocalDefault({ footer: false });
}

export function serveExplorer(app: FastifyInstance): void {
  app.get('/', (_, reply) => reply.redirect('/graphql'));
}
