import { expect, test } from '@jest/globals';
import { OrderService } from 'graphql-unit-of-work-shop';
import { customerInput, productInput, shopKit } from '../support/shop.js';

const kit = await shopKit();

async function addOrders(count) {
  const customers = Array.from({ length: 20 }, () => customerInput());
  const products = Array.from({ length: 20 }, () => productInput({ unitsInStock: 1000 }));
  for (const [n, c] of customers.entries()) {
    await kit.execute(
      'mutation($c: CreateCustomerInput!, $p: CreateProductInput!) { createCustomer(input: $c) { id } createProduct(input: $p) { id } }',
      { variables: { c, p: products[n] } },
    );
  }
  await kit.run(async (uow) => {
    for (let n = 0; n < count; n++) {
      const lines = [0, 1, 2].map((line) => ({
        productId: products[(n + line) % 20].id,
        quantity: 1,
      }));
      await uow.get(OrderService).place({ customerId: customers[n % 20].id, lines });
    }
  });
}

test('a page of orders with customer, lines and products takes 5 statements for 5 orders and for 500', async () => {
  await addOrders(500);
  for (const first of [5, 500]) {
    const { data, statements } = await kit.execute(
      `{ orders(first: ${first}) { totalCount nodes { total customer { code } lines { total product { name } } } } }`,
    );
    expect(data.orders.nodes).toHaveLength(first);
    expect(data.orders.nodes.at(-1).lines[2].product.name).toBe('Honey');
    expect(statements).toHaveLength(5);
  }
});

test("a page of customers with each one's orders takes a statement for the pages and one for the counts", async () => {
  await addOrders(60);
  const { data, statements } = await kit.execute(
    '{ customers { nodes { orders(first: 2) { totalCount nodes { total } } } } }',
  );
  expect(
    data.customers.nodes.map(({ orders }) => [orders.totalCount, orders.nodes.length]),
  ).toEqual(Array(20).fill([3, 2]));
  expect(statements.map((sql) => /from "(\w+)"/.exec(sql)[1])).toEqual([
    'customers',
    'orders',
    'order_lines',
    'orders',
  ]);
});

test('a total that is not selected is not counted', async () => {
  expect((await kit.execute('{ products { nodes { id } } }')).statements).toHaveLength(1);
});
