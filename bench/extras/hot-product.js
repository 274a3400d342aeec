// Buyers of one product must queue for its row: none fails, and no sale is lost.
import { strictEqual } from 'node:assert';
import { dataOf, requestBody } from '../harness/client.js';
import { load } from '../harness/load.js';
import { medianOf, printTable, spread, verdict } from '../harness/report.js';
import { startServer } from '../harness/servers.js';

const BUYERS = 32;
const BUY = 'mutation Buy($input: PlaceOrderInput!) { placeOrder(input: $input) { status } }';

export async function run(postgres, { rounds, seconds, warmup }) {
  await using shop = await startServer(postgres, 'shop');
  const { query } = shop.database;
  const [product] = await query('select id, units_in_stock from products order by id limit 1');
  const lines = [{ productId: product.id, quantity: 1 }];
  const bodies = (await query('select id from customers')).map(({ id }) =>
    requestBody(BUY, { input: { customerId: id, lines } }),
  );

  let sent = 0;
  let failures = 0;
  async function buy() {
    try {
      const { placeOrder } = dataOf(await shop.post(bodies[sent++ % bodies.length]));
      strictEqual(placeOrder.status, 'PLACED');
    } catch (error) {
      if (++failures === 1) console.error(`The first failure: ${error.message}`);
    }
  }

  await load(buy, { seconds: warmup, connections: BUYERS });
  const results = [];
  while (results.length < rounds) results.push(await load(buy, { seconds, connections: BUYERS }));

  const [after] = await query('select units_in_stock from products where id = $1', [product.id]);
  strictEqual(
    product.units_in_stock - after.units_in_stock,
    sent - failures,
    'The stock is wrong.',
  );

  const [rate, p99Ms] = [medianOf(results, 'rate'), medianOf(results, 'p99Ms')];
  const rates = results.map((result) => result.rate);
  printTable(
    ['one product', 'orders/s', 'min–max', 'p99 ms', 'orders', 'failures', 'none fails'],
    [
      [
        `${BUYERS} buyers`,
        rate.toFixed(0),
        spread(rates, 0),
        p99Ms.toFixed(1),
        sent,
        failures,
        verdict(failures === 0),
      ],
    ],
  );
  return { rate, p99Ms, orders: sent, failures };
}
