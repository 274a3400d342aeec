import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { FaultProxy } from '../support/fault-proxy.js';
import {
  metric,
  PLACE_ORDER,
  salesOf,
  statusOf,
  stockShop,
  untilBlocked,
  untilNoTransaction,
  whileLocked,
} from '../support/faults.js';
import { codesOf } from '../support/kit.js';
import { newDatabase, runShop } from '../support/server.js';
import { hasPgBouncer, startPgBouncer } from './pgbouncer.js';

const required = process.env.CI === 'true' && process.env.REQUIRE_PGBOUNCER === '1';
if (!hasPgBouncer) {
  const reason = 'pgbouncer is not installed (apt-get install pgbouncer)';
  if (required) throw new Error(`REQUIRE_PGBOUNCER is set, but ${reason}.`);
  process.stderr.write(`Skipping the PgBouncer tests: ${reason}.\n`);
}

(hasPgBouncer ? describe : describe.skip)('behind PgBouncer in transaction mode', () => {
  const BUYERS = 12;
  let url, bouncer;
  const running = [];

  beforeEach(async () => {
    url = await newDatabase();
    running.push((bouncer = await startPgBouncer(url)));
  });
  afterEach(async () => {
    for (const each of running.splice(0).reverse()) await each.stop();
  });

  /** It migrates through PgBouncer too. */
  async function start(env = {}) {
    const shop = await runShop({ DATABASE_URL: bouncer.url, LISTEN_URL: url, ...env });
    running.push(shop);
    return shop;
  }

  /** Keyed orders, each read back, from more clients at once than PgBouncer has backends. */
  async function trade(shop) {
    const { order, productId } = await stockShop(shop.url);
    const buy = async (_, n) => {
      const placed = await shop.send(PLACE_ORDER, order, {
        'idempotency-key': `${productId} ${n}`,
      });
      expect([codesOf(placed), statusOf(placed)]).toEqual([undefined, 'COMMITTED']);
      const read = await shop.send(
        'query ($id: ID!) { order(id: $id) { lines { product { id } } } }',
        placed.data.placeOrder,
      );
      expect(read).toEqual({ data: { order: { lines: [{ product: { id: productId } }] } } });
    };
    await Promise.all(Array.from({ length: BUYERS }, buy));
    expect(await salesOf(url, productId)).toEqual({ stock: 100 - BUYERS, orders: BUYERS });
    await bouncer.replaceBackends();
    return metric(shop.url, 'graphql_retries_total');
  }

  test('with PREPARED_STATEMENTS=false, nothing has to be retried', async () => {
    const shop = await start({ PREPARED_STATEMENTS: 'false' });
    await trade(shop);
    expect(await trade(shop)).toBe(0);
  });

  test('by default, the first lost statements are retried, and then none is prepared', async () => {
    const shop = await start();
    await trade(shop);
    const retries = await trade(shop);
    expect(retries).toBeGreaterThan(0);
    expect(await trade(shop)).toBe(retries);
  });

  test('a query that is the first to miss its statement is retried too', async () => {
    const shop = await start({ POOL_SIZE: '1' });
    const read = () =>
      shop.send('query ($id: ID!) { product(id: $id) { id } }', { id: crypto.randomUUID() });
    await read();
    await bouncer.replaceBackends();
    expect(await read()).toEqual({ data: { product: null } });
    expect(await metric(shop.url, 'graphql_retries_total')).toBe(1);
  });

  test('the deadline cancels the running statement', async () => {
    const shop = await start({ OPERATION_TIMEOUT_MS: '3000' });
    const { order, productId } = await stockShop(shop.url);
    await whileLocked(url, 'lock table orders in share mode', async () => {
      const [answer] = await Promise.all([shop.send(PLACE_ORDER, order), untilBlocked(url)]);
      expect(codesOf(answer)).toEqual(['TIMEOUT']);
      await untilNoTransaction(url);
    });
    expect(await salesOf(url, productId)).toEqual({ stock: 100, orders: 0 });
  });

  test.each(['before', 'after', 'half-open'])('a cut at COMMIT (%s) writes once', async (kind) => {
    const proxy = await FaultProxy.start(bouncer.url);
    running.push(proxy);
    const shop = await start({ DATABASE_URL: proxy.url });
    const { order, productId } = await stockShop(shop.url);
    proxy.cutNext(kind);
    expect(statusOf(await shop.send(PLACE_ORDER, order))).toBe('COMMITTED');
    expect(proxy.cuts[kind]).toBe(1);
    expect(await salesOf(url, productId)).toEqual({ stock: 99, orders: 1 });
  });
});
