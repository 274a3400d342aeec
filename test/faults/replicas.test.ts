import { afterAll, afterEach, expect, test } from '@jest/globals';
import { Cluster } from '../support/cluster.js';
import { FaultProxy } from '../support/fault-proxy.js';
import { metric, PLACE_ORDER, statusOf, stockShop } from '../support/faults.js';
import { codesOf } from '../support/kit.js';
import { runShop, sql } from '../support/server.js';
import { until } from '../support/wait.js';

const primary = await new Cluster(['fsync=off']).start();
const replica = await primary.startReplica(['fsync=off']);
const toPrimary = await FaultProxy.start(primary.url);
const toReplica = await FaultProxy.start(replica.url);
afterAll(async () => {
  await Promise.all([toPrimary.stop(), toReplica.stop()]);
  await replica.remove();
  await primary.remove();
});

const STOCK = 'query ($id: ID!) { product(id: $id) { unitsInStock } }';
let shop;

afterEach(async () => {
  expect(await metric(shop.url, 'db_pool_in_use')).toBe(0);
  await shop.stop();
});

async function catchUpAndPause() {
  await sql(replica.url, 'select pg_wal_replay_resume()');
  const [{ lsn }] = await sql(primary.url, 'select pg_current_wal_flush_lsn() as lsn');
  const ask = async (text, values = []) => (await sql(replica.url, text, values))[0].yes;
  await until(() => ask('select pg_last_wal_replay_lsn() >= $1 as yes', [lsn]));
  await sql(replica.url, 'select pg_wal_replay_pause()');
  await until(() => ask("select pg_get_wal_replay_pause_state() = 'paused' as yes"));
}

/** A shop whose replica has a product with 100 in stock, and will hear of no sale. */
async function startWithPausedReplica() {
  shop = await runShop({ DATABASE_URL: toPrimary.url, REPLICA_URLS: toReplica.url });
  const { order, productId: id } = await stockShop(shop.url);
  await catchUpAndPause();
  return {
    id,
    buy: (headers = {}) => shop.send(PLACE_ORDER, order, headers),
    async stock(position = undefined) {
      const { data, errors } = await shop.send(
        STOCK,
        { id },
        position && { 'x-read-after': position },
      );
      expect(errors).toBeUndefined();
      return data.product.unitsInStock;
    },
  };
}

const positionOf = (response) => response.extensions.transaction.position;

test('a query reads the replica, and with a position it reads its own write', async () => {
  const { buy, stock } = await startWithPausedReplica();
  const position = positionOf(await buy());
  expect(await stock()).toBe(100);
  expect(await stock(position)).toBe(99);
  // Being behind for one client does not put the replica out of use.
  expect(await stock()).toBe(100);
});

test('a position that the replica has reached is served by the replica', async () => {
  const { buy, stock } = await startWithPausedReplica();
  const first = positionOf(await buy());
  await buy();
  await catchUpAndPause();
  const third = positionOf(await buy());
  expect(await stock(first)).toBe(98);
  expect(await stock(third)).toBe(97);
});

test('each query of a batch has its own extensions.readAfter', async () => {
  const { id, buy } = await startWithPausedReplica();
  const query = { query: STOCK, variables: { id } };
  const extensions = { readAfter: positionOf(await buy()) };
  const response = await fetch(shop.url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify([query, { ...query, extensions }]),
  });
  expect((await response.json()).map(({ data }) => data.product.unitsInStock)).toEqual([100, 99]);
});

test('a mutation reads the primary, and a malformed position is refused', async () => {
  const { id, buy } = await startWithPausedReplica();
  await buy();
  const { data } = await shop.send(
    'mutation ($id: ID!) { adjustStock(productId: $id, delta: -9) { unitsInStock } }',
    { id },
  );
  expect(data.adjustStock.unitsInStock).toBe(90);
  const refused = await shop.send(STOCK, { id }, { 'x-read-after': 'yesterday' });
  expect(codesOf(refused)).toEqual(['BAD_USER_INPUT']);
});

test('a commit whose answer was lost has a position too', async () => {
  const { buy, stock } = await startWithPausedReplica();
  const cut = toPrimary.cutNext('after');
  const position = positionOf(await buy());
  await cut;
  expect(await stock(position)).toBe(99);
});

test('a response that is replayed from its key has a position too', async () => {
  const { buy, stock } = await startWithPausedReplica();
  const key = { 'idempotency-key': 'sent twice' };
  await buy(key);
  expect(await stock(positionOf(await buy(key)))).toBe(99);
});

test.each([
  ['is lost in the middle of a query', 'after', 'begin isolation'],
  ['stops answering', 'silent', 'pg_last_wal_replay_lsn'],
])('the primary serves when the replica %s', async (_, kind, at) => {
  const { buy, stock } = await startWithPausedReplica();
  await buy();
  expect(await stock()).toBe(100);
  toReplica.cutNext(kind, { at });
  expect(await stock()).toBe(99);
});

test('the primary serves while the replica is down, and the replica again when it is back', async () => {
  const { buy, stock } = await startWithPausedReplica();
  await buy();
  expect(await stock()).toBe(100);
  await replica.stop();
  expect(await stock()).toBe(99);
  expect((await fetch(new URL('/readyz', shop.url))).status).toBe(200);

  await replica.start();
  await catchUpAndPause();
  await buy();
  await until(async () => (await stock()) === 99);
});

test('a server starts and serves while its replica is down', async () => {
  toReplica.unplug();
  try {
    shop = await runShop({ DATABASE_URL: primary.url, REPLICA_URLS: toReplica.url });
    const { order, productId: id } = await stockShop(shop.url);
    expect(statusOf(await shop.send(PLACE_ORDER, order))).toBe('COMMITTED');
    expect((await shop.send(STOCK, { id })).data).toEqual({ product: { unitsInStock: 99 } });
  } finally {
    toReplica.restore();
  }
});
