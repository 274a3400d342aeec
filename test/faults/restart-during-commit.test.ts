import { afterAll, afterEach, beforeEach, expect, test } from '@jest/globals';
import { Cluster } from '../support/cluster.js';
import { sql } from '../support/server.js';
import { committed, startNotesServer, unknown } from './notes-server.js';

// Nothing in the background writes the log, so a crash loses all trace of an open transaction.
const cluster = await new Cluster(['fsync=off', 'wal_writer_delay=10s', 'autovacuum=off']).start();
afterAll(() => cluster.remove());

let server;
beforeEach(async () => {
  server = await startNotesServer(cluster.url, { connectionTimeoutMs: 30_000 });
});
afterEach(() => server.stop());

const restart = () => cluster.stop().then(() => cluster.start());
const crash = () => cluster.crash().then(() => cluster.start());

test('a commit before a clean restart is reported as COMMITTED', async () => {
  server.proxy.cutNext('after', { meanwhile: restart });
  expect(await server.write()).toEqual(committed(1));
  expect(server.proxy.cuts.after).toBe(1);
  expect(await server.rows()).toBe(1);
});

test.each([
  ['a clean restart', restart],
  ['a crash', crash],
])('a COMMIT lost to %s is run again', async (_, meanwhile) => {
  server.proxy.cutNext('before', { meanwhile });
  expect(await server.write()).toEqual(committed(2));
  expect(await server.rows()).toBe(1);
});

test("after a crash, another transaction's commit under the same id is not taken for ours", async () => {
  const takeId = async () => (await sql(cluster.url, 'select pg_current_xact_id() as id'))[0].id;
  let ours, theirs;
  server.proxy.cutNext('before', {
    async meanwhile() {
      await crash();
      theirs = await takeId();
    },
  });
  const answer = await server.write(async (em) => {
    // With nothing to insert, the transaction leaves nothing in the log.
    em.clear();
    [{ id: ours }] = await em.execute('select pg_current_xact_id() as id');
  });
  expect(theirs).toBe(ours);
  expect(answer).toEqual(unknown);
});

test('a commit before a crash is COMMIT_UNKNOWN, because it looks just the same', async () => {
  server.proxy.cutNext('after', { meanwhile: crash });
  expect(await server.write()).toEqual(unknown);
  expect(await server.rows()).toBe(1);
});
