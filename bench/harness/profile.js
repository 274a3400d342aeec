import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, TEMP } from './paths.js';
import { printTable } from './report.js';
import { sum } from './statistics.js';

/** Profiles a server during `run`, saves that for Chrome's DevTools, and prints where time went. */
export async function profile(server, label, run) {
  await server.ask('startProfile');
  await run();
  const result = await server.ask('stopProfile');
  const file = join(TEMP, `${server.name}-${label}.cpuprofile`);
  writeFileSync(file, JSON.stringify(result));
  console.log(`\nProfile of ${server.name} on ${label}: ${file}`);
  const busy = result.nodes.filter(({ callFrame }) => callFrame.functionName !== '(idle)');
  printShares('package', busy, packageOf, 15);
  printShares('function', busy, functionOf, 30);
}

function printShares(heading, nodes, nameOf, count) {
  const samplesIn = (some) => sum(some.map(({ hitCount }) => hitCount));
  const total = samplesIn(nodes);
  const shares = [...Map.groupBy(nodes, ({ callFrame }) => nameOf(callFrame))]
    .map(([name, group]) => [name, (100 * samplesIn(group)) / total])
    .sort(([, a], [, b]) => b - a)
    .slice(0, count);
  printTable(
    [heading, 'own time'],
    shares.map(([name, share]) => [name, `${share.toFixed(1)}%`]),
  );
}

function packageOf({ url, functionName }) {
  if (!url) return functionName.startsWith('(') ? functionName : `(native) ${functionName}`;
  if (url.startsWith('node:')) return 'node';
  const dependency = /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(url)?.[1];
  return dependency ?? (url.includes('/src/library/') ? 'the library' : 'the application');
}

function functionOf({ url, functionName, lineNumber }) {
  const file = url.split('node_modules/').at(-1).split(`${ROOT}/`).at(-1);
  return `${functionName || '(anonymous)'}${file && ` ${file}:${lineNumber + 1}`}`;
}
