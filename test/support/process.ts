import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll } from '@jest/globals';
import { until } from './wait.js';

const children = [];
afterAll(() => children.forEach((child) => child.kill('SIGKILL')));

/** The built server as a process of its own, on a free loopback port. */
export async function spawnShop(env) {
  const child = spawn(process.execPath, ['dist/cli.js'], {
    env: { PATH: process.env.PATH, PORT: '0', LOG_LEVEL: 'silent', ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  children.push(child);
  let output = '';
  child.stdout.on('data', (chunk) => (output += chunk));
  const url = await until(() => /http:\S+\/graphql/.exec(output)?.[0], 50_000);
  return { url, kill: (signal) => (child.kill(signal), once(child, 'exit')) };
}
