import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { check, EXISTS_ONCE } from './checks.js';
import { Clients } from './clients.js';
import { FAULTS } from './faults.js';
import { Stage } from './stage.js';

const HELP = `Usage: npm run chaos -- [--short] [--without keys|durability]

Places orders at two servers while connections, servers and PostgreSQL fail, and then compares
what the clients were told with what the database holds. Exits with 1 if a check fails.

  (no flag)             10,000 orders, and each kind of fault four times
  --short               400 orders, and each kind once; then again without keys, which must fail
  --without keys        clients resend without their idempotency keys, so orders are doubled
  --without durability  PostgreSQL runs with synchronous_commit=off, so a crash loses orders`;

const CLIENTS = 32;
const FULL = { orders: 10_000, rounds: 4, limitMs: 30 * 60_000 };
const SHORT = { orders: 400, rounds: 1, limitMs: 5 * 60_000 };
const NOT_DURABLE = ['synchronous_commit=off', 'wal_writer_delay=10s'];

/** Faults are spread over the orders, not over time, so a fast machine meets them all too. */
async function drive(stage, clients, { orders, rounds }) {
  const faults = Object.entries(FAULTS);
  const struck = Object.fromEntries(faults.map(([name]) => [name, 0]));
  const steps = faults.length * rounds;
  const stride = Math.ceil(orders / (steps + 1));
  let buying = true;
  const untilOrders = async (count) => {
    while (buying && clients.ledger.length < count) await sleep(10);
  };
  async function strike() {
    for (let step = 0; step < steps; step++) {
      await untilOrders(stride * (step + 1));
      const [name, fault] = faults[step % faults.length];
      struck[name] += await fault(stage, step % stage.servers.length);
    }
    await untilOrders(Math.max(orders, clients.ledger.length + CLIENTS));
  }
  const buyers = Array.from({ length: CLIENTS }, () => clients.buyWhile(() => buying));
  await Promise.all([strike().finally(() => (buying = false)), ...buyers]);
  return struck;
}

/** Returns the names of the checks that failed. */
async function run(size, without) {
  console.log(`\nChaos${without ? ` without ${without}` : ''}: ${CLIENTS} clients, 2 servers`);
  const startedAt = Date.now();
  const stage = new Stage(without === 'durability' ? NOT_DURABLE : []);
  const clients = new Clients(stage.servers, { resendKeys: without !== 'keys' });
  const abandon = (why) => {
    console.error(`${why} after ${clients.ledger.length} orders.`);
    void stage.stop().finally(() => process.exit(1));
  };
  const interrupted = () => abandon('Interrupted');
  process.once('SIGINT', interrupted).once('SIGTERM', interrupted);
  const limit = setTimeout(abandon, size.limitMs, 'Out of time');
  try {
    await stage.start();
    await clients.stockTheShop(size.orders);
    const struck = await drive(stage, clients, size);
    const problems = check({ ...clients, ...(await stage.facts()), struck });
    report(clients, struck, problems, Date.now() - startedAt);
    return Object.keys(problems).filter((name) => problems[name].length > 0);
  } finally {
    clearTimeout(limit);
    process.off('SIGINT', interrupted).off('SIGTERM', interrupted);
    await stage.stop();
  }
}

function report({ ledger, counts }, struck, problems, ms) {
  const numbers = { orders: ledger.length };
  for (const { id, refusal } of ledger) {
    const outcome = id ? 'acknowledged' : refusal ? `refused with ${refusal}` : 'unexpected';
    numbers[outcome] = (numbers[outcome] ?? 0) + 1;
  }
  Object.assign(numbers, struck, {
    'requests left unanswered': counts.unanswered,
    'answers of COMMIT_UNKNOWN': counts.commitUnknown,
    'resends answered from their key': counts.replayed,
    seconds: Math.round(ms / 1000),
  });
  for (const [name, number] of Object.entries(numbers))
    console.log(`${String(number).padStart(7)}  ${name}`);
  for (const [name, found] of Object.entries(problems)) {
    console.log(found.length > 0 ? ` FAILED  ${name} (${found.length})` : `     ok  ${name}`);
    for (const problem of found.slice(0, 3)) console.log(`           ${problem}`);
  }
}

async function main({ short, without, help }) {
  if (help || ![undefined, 'keys', 'durability'].includes(without)) {
    console.log(HELP);
    return help;
  }
  if ((await run(short ? SHORT : FULL, without)).length > 0) return false;
  if (!short || without) return true;
  const noticed = (await run(SHORT, 'keys')).includes(EXISTS_ONCE);
  console.log(
    noticed
      ? '\nPassed: the checks hold with the keys, and fail without them.'
      : '\nFailed: the checks noticed nothing without the keys, so they prove nothing.',
  );
  return noticed;
}

const { values } = parseArgs({
  options: { short: { type: 'boolean' }, without: { type: 'string' }, help: { type: 'boolean' } },
});
process.exitCode = (await main(values)) ? 0 : 1;
