// Prepares what the benchmark needs, on whatever Node runs it, and then runs main.js on Node 24.
import { spawn, spawnSync } from 'node:child_process';
import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readFlags } from './harness/flags.js';
import { BENCH, ROOT } from './harness/paths.js';

function runOrExit(command, args, cwd) {
  const { status, error } = spawnSync(command, args, { cwd, stdio: ['ignore', 2, 2] });
  if (status === 0) return;
  console.error(`Failed in ${cwd}: ${command} ${args.join(' ')}. ${error?.message ?? ''}`);
  process.exit(1);
}

const modifiedAt = (path) => statSync(join(BENCH, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

// Refuses a bad flag before the slow steps.
readFlags();

if (!existsSync(join(ROOT, 'node_modules/typescript'))) runOrExit('npm', ['ci'], ROOT);
runOrExit('npm', ['run', '--silent', 'build'], ROOT);
if (modifiedAt('node_modules/.package-lock.json') < modifiedAt('package-lock.json'))
  runOrExit('npm', ['ci', '--no-audit', '--no-fund'], BENCH);

const node24 = join(BENCH, 'node_modules/node/bin/node');
if (!existsSync(node24)) {
  console.error('Node 24 is missing. Let npm run the install script of `node` in bench/.');
  process.exit(1);
}
const main = spawn(node24, [join(BENCH, 'main.js'), ...process.argv.slice(2)], {
  stdio: 'inherit',
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => main.kill(signal));
main.on('exit', (code) => process.exit(code ?? 1));
