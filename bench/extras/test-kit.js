// What isolating one test costs with the test kit: the reset after a test that wrote to every table.
import { shopModules, testKitOptions } from '../../dist/index.js';
import { TestKit } from '../../src/library/dist/testing/index.js';
import { printTable, verdict } from '../harness/report.js';
import { median } from '../harness/statistics.js';

const TARGET_MS = 100;
const TESTS = 50;
const ID = '"00000000-0000-4000-8000-000000000001"';
const MUTATION = `mutation {
  createCategory(input: { code: "A", name: "A" }) { code }
  createProduct(input: { id: ${ID}, sku: "A", name: "A", unitPrice: 1, unitsInStock: 1 }) { id }
  createCustomer(input: { id: ${ID}, code: "A", companyName: "A",
    address: { street: "A", city: "A", country: "A" } }) { id }
  placeOrder(input: { customerId: ${ID}, lines: [{ productId: ${ID}, quantity: 1 }] }) { id }
}`;

async function timed(action) {
  const start = performance.now();
  return { result: await action(), ms: performance.now() - start };
}

export async function run(postgres) {
  const { url: serverUrl } = await postgres.newDatabase();
  const options = { ...testKitOptions(shopModules), serverUrl };
  const { result: kit, ms: fileMs } = await timed(() => TestKit.create(options));
  const resets = [];
  while (resets.length < TESTS) {
    const { errors } = await kit.execute(MUTATION, { headers: { 'idempotency-key': 'A' } });
    if (errors) throw new Error(errors[0].message);
    resets.push((await timed(() => kit.reset())).ms);
  }
  await kit.close();
  const [testMs, worstMs] = [median(resets), Math.max(...resets)];
  printTable(
    ['test kit', 'ms', ''],
    [
      ['once a file', fileMs.toFixed(0), ''],
      ['a test, median', testMs.toFixed(0), verdict(testMs < TARGET_MS)],
      ['a test, worst', worstMs.toFixed(0), ''],
    ],
  );
  return { fileMs, testMs, worstMs };
}
