import { expect, test } from '@jest/globals';
import { shopModules } from 'graphql-unit-of-work-shop';
import { wholesaleModule } from '../../examples/reviews/minimum-order.js';
import { codesOf } from '../support/kit.js';
import { runShop, send } from '../support/server.js';
import { customerInput, productInput, shopKit } from '../support/shop.js';

const kit = await shopKit([...shopModules, wholesaleModule]);

test("a module's subclass replaces a service, and checks its rule across fields", async () => {
  const [c, a, b] = [customerInput(), productInput(), productInput()];
  const order = (more) =>
    kit.execute(
      `mutation($c: CreateCustomerInput!, $a: CreateProductInput!, $b: CreateProductInput!) {
        createCustomer(input: $c) { id } a: createProduct(input: $a) { id } b: createProduct(input: $b) { id }
        placeOrder(input: { id: "${c.id}", customerId: "${c.id}", lines: [{ productId: "${a.id}", quantity: 5 }] }) { id }
        addOrderLine(orderId: "${c.id}", line: { productId: "${b.id}", quantity: ${more} }) { id }
      }`,
      { variables: { c, a, b } },
    );
  expect([codesOf(await order(4)), (await order(5)).status]).toEqual([
    ['INVALID_STATE'],
    'COMMITTED',
  ]);
});

test("the walk-through's server adds its module to a database that the plain shop made", async () => {
  const plain = await runShop({ DEMO_DATA: 'true' });
  await plain.stop();
  Object.assign(process.env, { DATABASE_URL: plain.databaseUrl, PORT: '0', LOG_LEVEL: 'silent' });
  const { shop } = await import('../../examples/reviews/server.js');
  const response = await send(shop.url, '{ products(first: 1) { nodes { reviewCount } } }').finally(
    shop.stop,
  );
  expect(response).toEqual({ data: { products: { nodes: [{ reviewCount: 0 }] } } });
});
