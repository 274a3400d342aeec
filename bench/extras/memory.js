// The shop's resident memory over 100,000 operations, with no forced garbage collection.
import { deepStrictEqual } from 'node:assert';
import { execute, requestBody } from '../harness/client.js';
import { load } from '../harness/load.js';
import { printTable, verdict } from '../harness/report.js';
import { startServer } from '../harness/servers.js';
import { median } from '../harness/statistics.js';
import { fixedRead } from '../workloads/fixed-read.js';
import * as page from '../workloads/page.js';
import * as write from '../workloads/write.js';

const TARGET_MB = 250;
/** From the third quarter of the run to the last. Less is the garbage collector's noise. */
const GROWTH_ALLOWED_PERCENT = 5;
const SAMPLES = 20;

/** The `lookup` workload without the stock, which the writes change. */
async function productNames(shop) {
  const query = 'query ($id: ID!) { product(id: $id) { id name } }';
  const reads = (await shop.database.query('select id, name from products')).map((product) =>
    fixedRead(shop, requestBody(query, { id: product.id }), { product }),
  );
  let sent = 0;
  return () => reads[sent++ % reads.length]();
}

/** Each is a document that the shop has not seen, so a cache without a bound shows as growth. */
function newDocuments(shop) {
  let sent = 0;
  return async () => {
    const alias = `page${sent++}`;
    const data = await execute(shop, `{ ${alias}: products(first: 1) { totalCount } }`);
    deepStrictEqual(data, { [alias]: { totalCount: 1000 } });
  };
}

export async function run(postgres, { quick }) {
  await using shop = await startServer(postgres, 'shop');
  const lookups = await productNames(shop);
  const documents = newDocuments(shop);
  const pages = await page.prepare(shop);
  // Dated long ago, so that they leave the page of the latest orders as it is.
  const writes = await write.prepare(shop, { orderedAt: '2019-01-01' });
  const mix = [...Array(6).fill(lookups), documents, documents, pages.send, writes.send];

  let operations = 0;
  const samples = [];
  while (samples.length < SAMPLES) {
    const requests = (quick ? 10_000 : 100_000) / SAMPLES;
    await load(() => mix[operations++ % mix.length](), { requests });
    const { rss, heapUsed } = await shop.ask('memory');
    samples.push({ operations, residentMb: rss / 1e6, heapMb: heapUsed / 1e6 });
  }
  await writes.afterTurn();

  const resident = samples.map(({ residentMb }) => residentMb);
  const quarter = (n) => median(resident.slice(((n - 1) * SAMPLES) / 4, (n * SAMPLES) / 4));
  const growthPercent = 100 * (quarter(4) / quarter(3) - 1);
  const residentMb = resident.at(-1);
  printTable(
    ['operations', 'resident MB', 'heap MB'],
    samples.map((each) => [each.operations, each.residentMb.toFixed(0), each.heapMb.toFixed(0)]),
  );
  printTable(
    [`after ${operations} operations`, '', 'target', ''],
    [
      ['resident MB', residentMb.toFixed(0), TARGET_MB, verdict(residentMb < TARGET_MB)],
      [
        '% growth in the last quarter',
        growthPercent.toFixed(1),
        GROWTH_ALLOWED_PERCENT,
        verdict(growthPercent < GROWTH_ALLOWED_PERCENT),
      ],
    ],
  );
  return { operations, residentMb, growthPercent, samples };
}
