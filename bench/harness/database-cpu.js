import { readFileSync } from 'node:fs';

const MS_PER_TICK = 10;

/** Returns what gives the CPU time of a database's connections from now on. NaN off Linux. */
export async function databaseCpu(database) {
  if (process.platform !== 'linux') return async () => NaN;
  const before = await ticksByProcess(database);
  return async () => {
    let total = 0;
    for (const [pid, ticks] of await ticksByProcess(database))
      total += ticks - (before.get(pid) ?? 0);
    return total * MS_PER_TICK;
  };
}

async function ticksByProcess(database) {
  const backends = await database.query(
    `select pid from pg_stat_activity
     where datname = current_database() and backend_type = 'client backend'
       and pid <> pg_backend_pid()`,
  );
  const ticks = new Map();
  for (const { pid } of backends) {
    try {
      const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15);
      ticks.set(pid, Number(user) + Number(system));
    } catch {
      // A pool has just closed it.
    }
  }
  return ticks;
}
