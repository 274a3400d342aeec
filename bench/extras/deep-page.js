// A cursor page deep in a list must take about as long with ten times the data.
import { execute, requestBody } from '../harness/client.js';
import { medianLatencies } from '../harness/latency.js';
import { printTable, verdict } from '../harness/report.js';
import { startServer } from '../harness/servers.js';
import { fixedRead } from '../workloads/fixed-read.js';

const TARGET_RATIO = 1.5;
const PAGE_SIZE = 20;
/** A quarter of the orders have no `shippedAt`, so one depth is among values and one among nulls. */
const DEPTHS = [0.5, 0.9];

/** Every sort on a list's own columns. Each list is named after its table. */
const SORTS = {
  customers: ['CODE', 'COMPANY_NAME'],
  products: ['NAME', 'UNIT_PRICE', 'UNITS_IN_STOCK'],
  orders: ['ORDERED_AT', 'SHIPPED_AT', 'TOTAL'],
};

function* everySort() {
  for (const [list, fields] of Object.entries(SORTS)) {
    yield { list, label: `${list} by id`, argument: '', sql: 'id' };
    for (const field of fields) {
      for (const direction of ['ASC', 'DESC']) {
        yield {
          list,
          label: `${list} by ${field} ${direction}`,
          argument: `orderBy: { field: ${field}, direction: ${direction} }`,
          sql: `${field} ${direction} nulls last, id ${direction}`,
        };
      }
    }
  }
}

async function deepPage(shop, { list, argument, sql }, depth) {
  const [{ count }] = await shop.database.query(`select count(*)::int from ${list}`);
  const offset = Math.round(count * depth);
  const { page } = await execute(
    shop,
    `{ page: ${list}(first: 1, offset: ${offset - 1} ${argument}) { pageInfo { endCursor } } }`,
  );
  const query = `query ($after: String) {
    page: ${list}(first: ${PAGE_SIZE}, after: $after ${argument}) { nodes { id } }
  }`;
  const nodes = await shop.database.query(
    `select id from ${list} order by ${sql} offset ${offset} limit ${PAGE_SIZE}`,
  );
  const body = requestBody(query, { after: page.pageInfo.endCursor });
  return fixedRead(shop, body, { page: { nodes } });
}

export async function run(postgres, { quick }) {
  await using small = await startServer(postgres, 'shop');
  await using large = await startServer(postgres, 'shop', { scale: 10 });
  const figures = {};
  for (const sort of everySort()) {
    const byDepth = [];
    for (const depth of DEPTHS) {
      const sends = [await deepPage(small, sort, depth), await deepPage(large, sort, depth)];
      const [smallMs, largeMs] = await medianLatencies(sends, quick ? 45 : 450);
      byDepth.push({ depth, smallMs, largeMs, ratio: largeMs / smallMs });
    }
    [figures[sort.label]] = byDepth.sort((a, b) => b.ratio - a.ratio);
  }
  printTable(
    ['deep page', 'worst depth', '1×: ms', '10×: ms', 'ratio', `at most ${TARGET_RATIO}`],
    Object.entries(figures).map(([label, { depth, smallMs, largeMs, ratio }]) => [
      label,
      `${depth * 100}%`,
      smallMs.toFixed(2),
      largeMs.toFixed(2),
      ratio.toFixed(2),
      verdict(ratio <= TARGET_RATIO),
    ]),
  );
  return figures;
}
