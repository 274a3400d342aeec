import { afterEach, describe, expect, test } from '@jest/globals';
import {
  openTransactions,
  untilBlocked,
  untilNoTransaction,
  whileLocked,
} from '../support/faults.js';
import { newDatabase, sql } from '../support/server.js';
import { until } from '../support/wait.js';
import { committed, rolledBack, startNotesServer, unknown } from './notes-server.js';

const url = await newDatabase();
let server;
const start = async (options = {}) => (server = await startNotesServer(url, options));

afterEach(async () => {
  try {
    expect(server.connectionsInUse()).toBe(0);
    await untilNoTransaction(url);
  } finally {
    await server.stop();
  }
});

const terminate = (pid) => sql(url, 'select pg_terminate_backend($1, 10000)', [pid]);

describe('a connection lost during COMMIT', () => {
  test('before it arrived: the operation runs again and writes once', async () => {
    const { proxy, write, rows } = await start();
    proxy.cutNext('before');
    expect(await write()).toEqual(committed(2));
    expect(await rows()).toBe(1);
  });

  test('after it arrived: the answer is COMMITTED, and nothing runs again', async () => {
    const { proxy, write, rows } = await start();
    proxy.cutNext('after');
    expect(await write()).toEqual(committed(1));
    expect(proxy.cuts.after).toBe(1);
    expect(await rows()).toBe(1);
  });

  test('unnoticed by PostgreSQL: the backend that is left in its transaction is ended', async () => {
    const { proxy, write, rows } = await start();
    let left;
    proxy.cutNext('half-open', { meanwhile: async () => (left = await openTransactions(url)) });
    expect(await write()).toEqual(committed(2));
    expect(left).toMatchObject([{ state: 'idle in transaction' }]);
    expect(await openTransactions(url)).toEqual([]);
    expect(await rows()).toBe(1);
  });

  test('unnoticed by either end: the wait is bounded, and the answer is true', async () => {
    const { proxy, write, rows } = await start({ timeoutMs: 2000 });
    proxy.cutNext('silent');
    const { codes, status, hooks } = await write();
    expect(proxy.cuts.silent).toBe(1);
    expect(['TIMEOUT', 'UNAVAILABLE']).toContain(codes[0]);
    expect({ status, hooks }).toEqual({ status: 'ROLLED_BACK', hooks: ['afterRollback'] });
    expect(await rows()).toBe(0);
  });

  test('with the database out of reach afterwards: COMMIT_UNKNOWN, though it did commit', async () => {
    const { proxy, write, rows } = await start({ connectionTimeoutMs: 1500 });
    proxy.cutNext('after', { meanwhile: () => proxy.unplug() });
    expect(await write()).toEqual(unknown);
    expect(await rows()).toBe(1);
  });

  test('with the database out of reach afterwards: COMMIT_UNKNOWN, though it did not', async () => {
    const { proxy, write, rows } = await start({ connectionTimeoutMs: 1500 });
    proxy.cutNext('before', { meanwhile: () => proxy.unplug() });
    expect(await write()).toEqual(unknown);
    expect(await rows()).toBe(0);
  });

  test('and then the one that asks about it: the question is asked again', async () => {
    const { proxy, write, rows } = await start();
    proxy.cutNext('after');
    proxy.cutNext('before', { at: 'pg_xact_status' });
    expect(await write()).toEqual(committed(1));
    expect(proxy.cuts).toMatchObject({ after: 1, before: 1 });
    expect(await rows()).toBe(1);
  });

  test('in every attempt: UNAVAILABLE at the limit', async () => {
    const { proxy, write, rows } = await start({ maxAttempts: 3 });
    for (let n = 0; n < 4; n++) proxy.cutNext('before');
    expect(await write()).toEqual(rolledBack('UNAVAILABLE', 3));
    expect(await rows()).toBe(0);
  });

  test('by more operations at once than the pool has connections: each writes once', async () => {
    const { proxy, write, rows } = await start();
    for (let n = 0; n < 12; n++) proxy.cutNext(['before', 'after', 'half-open'][n % 3]);
    const answers = await Promise.all(Array.from({ length: 12 }, () => write()));
    expect(answers).toEqual(Array(12).fill(committed(expect.any(Number))));
    expect(proxy.cuts).toMatchObject({ before: 4, after: 4, 'half-open': 4 });
    expect(await rows()).toBe(12);
  });
});

describe('a COMMIT that is still running', () => {
  const LOCK = 'select pg_advisory_xact_lock(1)';

  async function startWithSlowCommit(options = {}) {
    await start(options);
    await sql(
      url,
      `create or replace function wait() returns trigger language plpgsql
         as $$ begin perform pg_advisory_xact_lock(1); return null; end $$;
       create constraint trigger wait after insert on notes initially deferred
         for each row execute function wait()`,
    );
    return server;
  }

  test('when its connection is lost is waited for, not taken for a rollback', async () => {
    const { proxy, write, rows } = await startWithSlowCommit();
    let answer;
    await whileLocked(url, LOCK, async () => {
      answer = write();
      await untilBlocked(url);
      proxy.unplug();
      proxy.restore();
      // The second question proves that the first answer, "in progress", settled nothing.
      await proxy.cutNext('after', { at: 'pg_terminate_backend' });
      await proxy.cutNext('after', { at: 'pg_xact_status' });
    });
    expect(await answer).toEqual(committed(1));
    expect(await rows()).toBe(1);
  });

  test('when its backend is killed is run again', async () => {
    const { write, rows } = await startWithSlowCommit();
    let answer;
    await whileLocked(url, LOCK, async () => {
      answer = write();
      const [{ pid, query }] = await untilBlocked(url);
      expect(query).toBe('commit');
      await terminate(pid);
    });
    expect(await answer).toEqual(committed(2));
    expect(await rows()).toBe(1);
  });
});

describe('a connection lost before COMMIT', () => {
  test('to a backend killed between two statements: the operation runs again', async () => {
    const { write, rows } = await start();
    const answer = await write(async (em, run) => {
      await em.flush();
      const [{ pid }] = await em.execute('select pg_backend_pid() as pid');
      if (run === 1) await terminate(pid);
    });
    expect(answer).toEqual(committed(2));
    expect(await rows()).toBe(1);
  });

  test('to a backend killed in a statement: it runs again, even if the resolver hides the error', async () => {
    const { write, rows } = await start();
    const answer = await write(async (em, run) => {
      await em.flush();
      if (run === 1)
        await em.execute('select pg_terminate_backend(pg_backend_pid())').catch(() => {});
    });
    expect(answer).toEqual(committed(2));
    expect(await rows()).toBe(1);
  });

  test('in the flush: the operation runs again', async () => {
    const { proxy, write, rows } = await start();
    proxy.cutNext('after', { at: 'insert into' });
    expect(await write()).toEqual(committed(2));
    expect(await rows()).toBe(1);
  });

  test('unnoticed by PostgreSQL: the next attempt does not wait for the locks of the first', async () => {
    const { proxy, write, rows } = await start({ timeoutMs: 10_000 });
    proxy.cutNext('half-open', { at: 'insert into' });
    const answer = await write((em) => em.execute('select pg_advisory_xact_lock(1)'));
    expect(answer).toEqual(committed(2));
    expect(await rows()).toBe(1);
  });

  test('unnoticed by either end: TIMEOUT, and no backend keeps its locks', async () => {
    const { proxy, write, rows } = await start({ timeoutMs: 2000 });
    proxy.cutNext('silent', { at: 'insert into' });
    const answer = await write((em) => em.execute('select pg_advisory_xact_lock(1)'));
    expect(answer).toEqual(rolledBack('TIMEOUT', 1));
    expect(await rows()).toBe(0);
  });

  test('in a query: it runs again', async () => {
    const { proxy, count } = await start();
    proxy.cutNext('after', { at: 'count(' });
    expect(await count()).toMatchObject({ data: { count: 0 }, codes: undefined });
    expect(proxy.cuts.after).toBe(1);
  });

  test('in a query, unnoticed by PostgreSQL: its snapshot does not stay open', async () => {
    const { proxy, count } = await start({ timeoutMs: 2000 });
    proxy.cutNext('half-open', { at: 'rollback\0' });
    expect(await count()).toMatchObject({ data: { count: 0 }, codes: undefined });
    await until(() => proxy.cuts['half-open'] === 1);
    await untilNoTransaction(url);
  });

  test('for good: UNAVAILABLE at the limit, and service again when the database is back', async () => {
    const { proxy, write, count, rows } = await start({ maxAttempts: 3 });
    proxy.unplug();
    expect(await write()).toEqual(rolledBack('UNAVAILABLE', 3));
    expect(await count()).toMatchObject({ data: null, codes: ['UNAVAILABLE'] });
    proxy.restore();
    expect(await write()).toEqual(committed(1));
    expect(await rows()).toBe(1);
  });
});
