import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

/** The built shop in a process of its own, on loopback. */
export class ShopProcess {
  /** The GraphQL endpoint, once `start` has resolved. */
  url;
  /** The end of what it has printed. */
  output = '';
  /** Resolves to `{ code, signal }`. */
  exited;
  #env;
  #child;

  constructor(env) {
    this.#env = { PATH: process.env.PATH, PORT: '0', LOG_LEVEL: 'error', ...env };
  }

  get isRunning() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  start() {
    const child = spawn(process.execPath, [CLI, 'serve'], { env: this.#env });
    this.#child = child;
    this.output = '';
    const killChild = () => child.kill('SIGKILL');
    process.once('exit', killChild);
    this.exited = new Promise((resolve) =>
      child.once('close', (code, signal) => {
        process.off('exit', killChild);
        resolve({ code, signal });
      }),
    );
    return new Promise((resolve, reject) => {
      const read = (chunk) => {
        this.output = (this.output + chunk).slice(-8000);
        const url = /ready at (http\S+\/graphql)/.exec(this.output)?.[1];
        if (url) resolve(Object.assign(this, { url }));
      };
      child.stdout.on('data', read);
      child.stderr.on('data', read);
      void this.exited.then(() => reject(new Error(`The shop did not start:\n${this.output}`)));
    });
  }

  kill(signal = 'SIGKILL') {
    this.#child?.kill(signal);
    return this.exited;
  }
}
