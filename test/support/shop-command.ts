import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { afterEach } from '@jest/globals';
import { send } from './server.js';
import { until } from './wait.js';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

const running = new Map();
afterEach(async () => {
  for (const [child, ended] of running) {
    child.kill('SIGTERM');
    await ended;
  }
});

/** The built `graphql-shop` in a process group of its own, with no setting but those given. */
export function command(args, env = {}) {
  const child = spawn(process.execPath, [CLI, ...args], {
    env: { PATH: process.env.PATH, PORT: '0', ...env },
    detached: true,
  });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'])
    child[stream].on('data', (chunk) => (output[stream] += chunk));
  const ended = once(child, 'close').then(([code]) => {
    running.delete(child);
    return { code, ...output };
  });
  running.set(child, ended);
  return { child, output, ended };
}

/** Resolves when the server has printed its URL. It is stopped after the test. */
export async function serve(env) {
  const server = command(['serve'], env);
  const url = await until(() => {
    if (!running.has(server.child)) throw new Error(`It did not start: ${server.output.stderr}`);
    return /http:\S+\/graphql/.exec(server.output.stdout)?.[0];
  }, 120_000);
  return {
    ...server,
    url,
    send: (query, variables = {}, headers = {}) => send(url, query, variables, headers),
  };
}
