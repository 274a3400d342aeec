import type { MetadataStorage } from '@mikro-orm/core';
import { GraphQLError, Kind, type GraphQLFormattedError } from 'graphql';
import { toClientError } from '../unit-of-work/client-errors.js';
import { CodedError } from '../unit-of-work/coded-error.js';
import { unshielded } from '../unit-of-work/failures.js';
import type { ServerSettings } from './server-settings.js';

export function asGraphQLError(error: unknown): GraphQLError {
  if (error instanceof GraphQLError) return error;
  if (error instanceof Object && 'locations' in error) return fromCompiled(error as CompiledError);
  const originalError = error instanceof Error ? error : new Error(String(error));
  return new GraphQLError(originalError.message, { originalError });
}

/** graphql-jit's errors have GraphQLError's shape but not its class. */
type CompiledError = Pick<GraphQLError, 'message' | 'locations' | 'path' | 'originalError'>;

function fromCompiled({ message, locations, path, originalError }: CompiledError): GraphQLError {
  return Object.assign(new GraphQLError(message, { path, originalError }), { locations });
}

/** Replaces what the database or the ORM said by a coded error, and logs what a client can't see. */
export function safeForClient(
  error: GraphQLError,
  metadata: MetadataStorage,
  log: (cause: unknown) => string,
): GraphQLError {
  const { nodes, path, originalError } = error;
  const [node] = nodes ?? [];
  if (node?.kind === Kind.VARIABLE_DEFINITION && error.extensions.code === 'BAD_USER_INPUT') {
    const field = / at "([\w.[\]]+)";/.exec(error.message)?.[1]?.replace(/\[(\d+)\]/g, '.$1');
    const message = error.message.slice(error.message.lastIndexOf('; ') + 1).trim();
    error.extensions.violations ??= [{ field: field ?? node.variable.name.value, message }];
    return error;
  }
  const coded = toClientError(originalError, metadata);
  const code = coded?.extensions.code ?? error.extensions.code ?? 'INTERNAL_SERVER_ERROR';
  const cause =
    coded?.cause ??
    (unshielded(originalError) instanceof CodedError ? undefined : (originalError ?? error));
  const worthLogging = ['INTERNAL_SERVER_ERROR', 'UNAVAILABLE', 'COMMIT_UNKNOWN'].includes(
    code as string,
  );
  const logged = worthLogging && cause ? { errorId: log(cause) } : {};
  const replaced = coded !== originalError && coded;
  if (!replaced && !('errorId' in logged)) return error;
  // A new error, as the extensions may be the thrown error's own object, which operations share.
  const { message, extensions } = replaced || error;
  const options = { nodes, path, originalError, extensions: { ...extensions, ...logged } };
  return Object.assign(new GraphQLError(message, options), { locations: error.locations });
}

/** Formats an error as Apollo would have, had it come up during execution. */
export function formatAsApollo(error: GraphQLError, server: ServerSettings): GraphQLFormattedError {
  const code = 'INTERNAL_SERVER_ERROR';
  const extensions: Record<string, unknown> = { code, ...error.extensions };
  delete extensions.http;
  if (server.includeStacktraceInErrorResponses) extensions.stacktrace = error.stack?.split('\n');
  const formatted = { ...error.toJSON(), extensions };
  try {
    return server.formatError ? server.formatError(formatted, error) : formatted;
  } catch {
    return { message: 'Internal server error', extensions: { code } };
  }
}

export function badHeader(field: string, problem: string): GraphQLError {
  const { message, extensions } = CodedError.badInput({ field, message: problem });
  return new GraphQLError(message, { extensions: { ...extensions, http: { status: 400 } } });
}
