import { afterAll, expect, test } from '@jest/globals';
import { Cluster } from '../support/cluster.js';
import { FaultProxy } from '../support/fault-proxy.js';
import {
  metric,
  openTransactions,
  PLACE_ORDER,
  salesOf,
  spawnShop,
  statusOf,
  stockShop,
  untilBlocked,
  untilNoTransaction,
  whileLocked,
} from '../support/faults.js';
import { codesOf } from '../support/kit.js';
import { newDatabase, runShop, send, sql } from '../support/server.js';
import { until } from '../support/wait.js';

const url = await newDatabase();
const cluster = new Cluster(['fsync=off']);
afterAll(() => cluster.remove());

/** The order's insert waits for this, in a transaction that has already locked the product. */
const LOCK_ORDERS = 'lock table orders in share mode';
const UNSOLD = { stock: 100, orders: 0 };
const SOLD_ONCE = { stock: 99, orders: 1 };

const statusAt = (shop, path) =>
  fetch(new URL(path, shop.url)).then(
    ({ status }) => status,
    () => 'refused',
  );

test('a client that disconnects has its statement cancelled, and its key stays free', async () => {
  const shop = await runShop({ DATABASE_URL: url });
  const { order, productId } = await stockShop(shop.url);
  const key = { 'idempotency-key': 'gone' };
  await whileLocked(url, LOCK_ORDERS, async () => {
    const client = new AbortController();
    const request = fetch(shop.url, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...key },
      body: JSON.stringify({ query: PLACE_ORDER, variables: order }),
      signal: client.signal,
    });
    await untilBlocked(url);
    client.abort();
    await expect(request).rejects.toMatchObject({ name: 'AbortError' });
    // A backend that waits for a lock does not notice a closed connection. Only a cancel ends it.
    await untilNoTransaction(url);
  });
  expect(await salesOf(url, productId)).toEqual(UNSOLD);

  const { extensions } = await shop.send(PLACE_ORDER, order, key);
  expect(extensions.transaction.replayed).toBeUndefined();
  expect(await salesOf(url, productId)).toEqual(SOLD_ONCE);
});

test('the deadline cancels a mutation or a query with TIMEOUT', async () => {
  const { order, productId } = await stockShop((await runShop({ DATABASE_URL: url })).url);
  const shop = await runShop({ DATABASE_URL: url, OPERATION_TIMEOUT_MS: '3000' });
  await whileLocked(url, 'lock table orders', async () => {
    const [mutation, query] = await Promise.all([
      shop.send(PLACE_ORDER, order),
      shop.send('{ orders { totalCount } }'),
      untilBlocked(url, 2),
    ]);
    expect([mutation, query].map(codesOf)).toEqual([['TIMEOUT'], ['TIMEOUT']]);
    expect([mutation.data, statusOf(mutation)]).toEqual([null, 'ROLLED_BACK']);
    await untilNoTransaction(url);
  });
  expect(await salesOf(url, productId)).toEqual(UNSOLD);
  expect(await metric(shop.url, 'db_pool_in_use')).toBe(0);
});

test('overload ends in UNAVAILABLE for those who wait, and passes', async () => {
  const shop = await runShop({ DATABASE_URL: url, POOL_SIZE: '2', POOL_TIMEOUT_MS: '2000' });
  const { order, productId } = await stockShop(shop.url);
  const buy = (count) =>
    Promise.all(Array.from({ length: count }, () => shop.send(PLACE_ORDER, order)));
  let holders;
  await whileLocked(url, LOCK_ORDERS, async () => {
    holders = buy(2);
    await untilBlocked(url, 2);
    const refused = await buy(30);
    expect(refused.map(codesOf)).toEqual(Array(30).fill(['UNAVAILABLE']));
    expect(refused.map(statusOf)).toEqual(Array(30).fill('ROLLED_BACK'));
    expect(await statusAt(shop, '/healthz')).toBe(200);
  });
  expect([...(await holders), ...(await buy(1))].map(statusOf)).toEqual(Array(3).fill('COMMITTED'));
  expect(await salesOf(url, productId)).toEqual({ stock: 97, orders: 3 });
  expect(await metric(shop.url, 'db_pool_waiting')).toBe(0);
  expect(await metric(shop.url, 'db_pool_in_use')).toBe(0);
});

test('after COMMIT_UNKNOWN, a resend under the same key gets the order that was placed', async () => {
  const proxy = await FaultProxy.start(url);
  const shop = await runShop({ DATABASE_URL: proxy.url, POOL_TIMEOUT_MS: '2000' });
  try {
    const { order, productId } = await stockShop(shop.url);
    const key = { 'idempotency-key': 'in doubt' };
    proxy.cutNext('after', { meanwhile: () => proxy.unplug() });
    const first = await shop.send(PLACE_ORDER, order, key);
    expect([first.data, codesOf(first), statusOf(first)]).toEqual([
      null,
      ['COMMIT_UNKNOWN'],
      'UNKNOWN',
    ]);

    proxy.restore();
    const { data, extensions } = await shop.send(PLACE_ORDER, order, key);
    expect(extensions.transaction).toMatchObject({ status: 'COMMITTED', replayed: true });
    expect(
      await sql(url, 'select order_id as id from order_lines where product_id = $1', [productId]),
    ).toEqual([data.placeOrder]);
  } finally {
    await shop.stop();
    await proxy.stop();
  }
});

test('a server that vanishes in a transaction does not keep its locks', async () => {
  const { order, productId } = await stockShop((await runShop({ DATABASE_URL: url })).url);
  const proxy = await FaultProxy.start(url);
  try {
    const shop = await spawnShop({ DATABASE_URL: proxy.url, OPERATION_TIMEOUT_MS: '4000' });
    // As when its machine loses power: nobody closes the connection, and nobody is left to ask.
    proxy.cutNext('silent', { meanwhile: () => shop.kill() });
    await expect(send(shop.url, PLACE_ORDER, order)).rejects.toThrow('fetch failed');
    expect(await openTransactions(url)).toMatchObject([{ state: 'idle in transaction' }]);
    await untilNoTransaction(url);
    expect(await salesOf(url, productId)).toEqual(UNSOLD);
  } finally {
    await proxy.stop();
  }
});

test('SIGTERM takes no new work, lets an operation in flight finish, and exits with 0', async () => {
  const shop = await spawnShop({ DATABASE_URL: url });
  const { order, productId } = await stockShop(shop.url);
  let answer;
  await whileLocked(url, LOCK_ORDERS, async () => {
    answer = send(shop.url, PLACE_ORDER, order);
    await untilBlocked(url);
    shop.kill('SIGTERM');
    await until(async () => (await statusAt(shop, '/readyz')) !== 200);
    expect(shop.isRunning).toBe(true);
  });
  expect(statusOf(await answer)).toBe('COMMITTED');
  expect(await shop.exited).toEqual({ code: 0, signal: null });
  expect(await salesOf(url, productId)).toEqual(SOLD_ONCE);
});

test('the server outlives a restart and a crash of the database, and /readyz follows it', async () => {
  await cluster.start();
  const shop = await spawnShop({ DATABASE_URL: cluster.url });
  const { order, productId } = await stockShop(shop.url);
  for (const goDown of [() => cluster.stop(), () => cluster.crash()]) {
    expect(await statusAt(shop, '/readyz')).toBe(200);
    await goDown();
    expect(await statusAt(shop, '/readyz')).toBe(503);
    expect(await statusAt(shop, '/healthz')).toBe(200);
    const refused = await send(shop.url, PLACE_ORDER, order);
    expect([codesOf(refused), statusOf(refused)]).toEqual([['UNAVAILABLE'], 'ROLLED_BACK']);
    await cluster.start();
    expect(statusOf(await send(shop.url, PLACE_ORDER, order))).toBe('COMMITTED');
  }
  expect(await statusAt(shop, '/readyz')).toBe(200);
  expect(await salesOf(cluster.url, productId)).toEqual({ stock: 98, orders: 2 });
});
