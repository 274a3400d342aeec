import { setTimeout as sleep } from 'node:timers/promises';

const CUTS_IN_A_BURST = 5;

// Each fault takes the stage and a side (0 or 1), and returns how often it was seen to strike.

const cuts =
  (kind, at) =>
  async ({ proxies }, side) => {
    const proxy = proxies[side];
    const before = proxy.cuts[kind];
    for (let n = 0; n < CUTS_IN_A_BURST; n++) await proxy.cutNext(kind, { at });
    return proxy.cuts[kind] - before;
  };

/** Strikes when a COMMIT has succeeded and its server has not heard so: the worst moment. */
function atCommit(proxy, meanwhile) {
  return proxy.cutNext('after', { meanwhile });
}

async function killBackends(stage) {
  for (; ; await sleep(10)) {
    const killed = await stage.sql(
      `select pg_terminate_backend(pid) as done from pg_stat_activity
       where backend_type = 'client backend' and backend_xid is not null`,
    );
    const count = killed.filter(({ done }) => done).length;
    if (count > 0) return count;
  }
}

async function killServer({ proxies, servers }, side) {
  const server = servers[side];
  await atCommit(proxies[side], () => server.kill('SIGKILL'));
  const { signal } = await server.exited;
  // Starting it again would hide that it had died of something else.
  if (signal !== 'SIGKILL') throw new Error(`A server died by itself:\n${server.output}`);
  await server.start();
  return 1;
}

/** Returns whether PostgreSQL is a new process, and whether it had to recover from a crash. */
async function restart(stage, side, goDown) {
  const life = () =>
    stage.sql(
      'select pg_postmaster_start_time()::text as started, stats_reset::text from pg_stat_bgwriter',
    );
  const [before] = await life();
  await atCommit(stage.proxies[side], goDown);
  await stage.cluster.start();
  const [after] = await life();
  return {
    restarted: after.started !== before.started,
    recovered: after.stats_reset !== before.stats_reset,
  };
}

export const FAULTS = {
  'cuts before COMMIT': cuts('before'),
  'cuts after COMMIT': cuts('after'),
  'half-open cuts at COMMIT': cuts('half-open'),
  // The city travels with the order's insert, by when its products are locked.
  'half-open cuts in mid-transaction': cuts('half-open', 'Ghent'),
  'backends killed in a transaction': killBackends,
  'servers killed with SIGKILL': killServer,
  async 'clean restarts of PostgreSQL'(stage, side) {
    const { restarted, recovered } = await restart(stage, side, () => stage.cluster.stop());
    return Number(restarted && !recovered);
  },
  async 'crashes of PostgreSQL'(stage, side) {
    const { restarted, recovered } = await restart(stage, side, () => stage.cluster.crash());
    return Number(restarted && recovered);
  },
};
