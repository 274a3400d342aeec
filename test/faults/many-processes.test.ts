import { beforeAll, expect, test } from '@jest/globals';
import {
  PLACE_ORDER,
  salesOf,
  spawnShop,
  statusOf,
  stockShop,
  untilBlocked,
  whileLocked,
} from '../support/faults.js';
import { codesOf } from '../support/kit.js';
import { newDatabase, runShop, send, sql } from '../support/server.js';
import { until } from '../support/wait.js';

const COUNTS = '{ customers { totalCount } products { totalCount } orders { totalCount } }';
const MIGRATIONS = 'select name from mikro_orm_migrations order by id';

const url = await newDatabase();
let shops;

beforeAll(async () => {
  let starting;
  // Start-up times vary. An unfinished table of the same name holds the first migration until all
  // three servers have reached the database, so that they truly overlap.
  await whileLocked(url, 'create table categories ()', async () => {
    starting = Promise.all(
      [1, 2, 3].map((n) =>
        spawnShop({ DATABASE_URL: url, DEMO_DATA: 'true', PGAPPNAME: `shop ${n}` }),
      ),
    );
    const arrived = `select distinct application_name from pg_stat_activity
      where datname = current_database() and application_name like 'shop _'`;
    await Promise.race([
      starting,
      until(async () => (await sql(url, arrived)).length === 3, 90_000),
    ]);
    await untilBlocked(url);
  });
  shops = await starting;
}, 180_000);

test('servers that start at once on an empty database migrate it and fill it once', async () => {
  const alone = await runShop({ DEMO_DATA: 'true' });
  const expected = await alone.send(COUNTS);
  expect(expected.data.orders.totalCount).toBeGreaterThan(0);
  for (const shop of shops) expect(await send(shop.url, COUNTS)).toEqual(expected);
  expect(await sql(url, MIGRATIONS)).toEqual(await sql(alone.databaseUrl, MIGRATIONS));
});

test('one key sent to every process at once places one order, and all answer with it', async () => {
  const { order, productId } = await stockShop(shops[0].url);
  let sent;
  await whileLocked(url, 'lock table orders in share mode', async () => {
    sent = shops.map((shop) =>
      send(shop.url, PLACE_ORDER, order, { 'idempotency-key': 'at once' }),
    );
    await untilBlocked(url, 3);
  });
  const answers = await Promise.all(sent);
  expect(answers.map(statusOf)).toEqual(Array(3).fill('COMMITTED'));
  expect(answers.map(({ data }) => data)).toEqual(Array(3).fill(answers[0].data));
  expect(answers.filter(({ extensions }) => extensions.transaction.replayed)).toHaveLength(2);
  expect(await salesOf(url, productId)).toEqual({ stock: 99, orders: 1 });
});

test('a key used at one process is refused for another operation at the next', async () => {
  const [first, second] = [await stockShop(shops[0].url), await stockShop(shops[0].url)];
  const key = { 'idempotency-key': 'taken' };
  await send(shops[0].url, PLACE_ORDER, first.order, key);
  const refused = await send(shops[1].url, PLACE_ORDER, second.order, key);
  expect(codesOf(refused)).toEqual(['IDEMPOTENCY_KEY_REUSED']);
  expect(await salesOf(url, second.productId)).toEqual({ stock: 100, orders: 0 });
});

test('a key held by a process that is killed passes to the one that waits for it', async () => {
  const doomed = await spawnShop({ DATABASE_URL: url });
  const { order, productId } = await stockShop(doomed.url);
  const key = { 'idempotency-key': 'inherited' };
  let resent;
  await whileLocked(url, 'lock table orders in share mode', async () => {
    const lost = send(doomed.url, PLACE_ORDER, order, key).catch(() => 'no answer');
    await untilBlocked(url, 1);
    resent = send(shops[0].url, PLACE_ORDER, order, key);
    await untilBlocked(url, 2);
    await doomed.kill();
    expect(await lost).toBe('no answer');
  });
  expect(statusOf(await resent)).toBe('COMMITTED');
  expect(await salesOf(url, productId)).toEqual({ stock: 99, orders: 1 });
});
