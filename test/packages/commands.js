import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** As in a new terminal: without what `npm run` adds, which points at this checkout. */
function environment(own) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle)_|npm_config_local_prefix|NODE_)/.test(name),
  );
  const PATH = process.env.PATH.replaceAll(/[^:]*node_modules\/\.bin:/g, '');
  return { ...Object.fromEntries(inherited), PATH, ...own };
}

/** Resolves to what the command printed, or rejects with it. */
export function run([program, ...args], { cwd = ROOT, env } = {}) {
  const options = { cwd, env: environment(env), timeout: 600_000, maxBuffer: 2 ** 26 };
  return new Promise((resolve, reject) => {
    execFile(program, args, options, (error, stdout, stderr) => {
      if (error) reject(new Error(`${error.message}\n${stdout}`));
      else resolve(stdout + stderr);
    });
  });
}

/** Starts a server on a free port, gives `use` the URL that it prints, and stops it. */
export async function whileServing([program, ...args], { cwd = ROOT, env }, use) {
  const server = spawn(program, args, {
    cwd,
    env: environment({ PORT: '0', ...env }),
    timeout: 300_000,
  });
  const closed = once(server, 'close');
  try {
    let output = '';
    const url = await new Promise((resolve, reject) => {
      server.stderr.on('data', (chunk) => (output += chunk));
      server.stdout.on('data', (chunk) => {
        const ready = /ready at (http:[\w./:]+)/i.exec((output += chunk));
        if (ready) resolve(ready[1]);
      });
      closed.then(() => reject(new Error(`The server ended:\n${output}`)), reject);
    });
    await use(url);
  } finally {
    server.kill();
    await closed;
  }
}

export async function post(url, query, headers = {}) {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify({ query }),
  });
  return response.json();
}
