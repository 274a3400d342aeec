import { createRequire } from 'node:module';
import { ApolloServer, type ApolloServerOptions, type BaseContext } from '@apollo/server';

export type ServerSettings = Pick<
  ApolloServerOptions<BaseContext>,
  'formatError' | 'includeStacktraceInErrorResponses' | 'fieldResolver' | 'rootValue'
>;

interface Server {
  internals: ServerSettings & { plugins: object[] };
}

const settingsByPlugin = new WeakMap<object, ServerSettings>();
const watched = new WeakSet<object>();
const WAYS_TO_START = [
  'start',
  'startInBackgroundHandlingStartupErrorsByLoggingAndFailingAllRequests',
];

/**
 * Apollo formats errors before `willSendResponse`, executes only once, and shows a plugin neither
 * its server nor that server's options. Yet an error at commit must pass the user's `formatError`,
 * which may be what keeps secrets in, and a retry must run as the first attempt did. Asking for the
 * options twice would fail silently when forgotten. So we note them as each server starts.
 */
export function watchServersStart(): void {
  for (const { prototype } of [ApolloServer, ...commonJsCopy()]) {
    if (watched.has(prototype)) continue;
    watched.add(prototype);
    const methods = prototype as unknown as Record<string, (this: Server) => unknown>;
    for (const name of WAYS_TO_START) {
      const start = methods[name]!;
      // eslint-disable-next-line no-restricted-syntax -- It is a long-lived method, and needs `this`.
      methods[name] = function () {
        for (const plugin of this.internals.plugins) settingsByPlugin.set(plugin, this.internals);
        return start.call(this);
      };
    }
  }
}

export function settingsOfServerWith(plugin: object): ServerSettings | undefined {
  return settingsByPlugin.get(plugin);
}

/** Apollo ships its class twice, and a CommonJS application has loaded the other one. */
function commonJsCopy(): (typeof ApolloServer)[] {
  try {
    const require = createRequire(import.meta.url);
    const loaded = require.cache[require.resolve('@apollo/server')];
    return loaded ? [(loaded.exports as { ApolloServer: typeof ApolloServer }).ApolloServer] : [];
  } catch {
    // A bundle has no modules to resolve, and only one copy.
    return [];
  }
}
