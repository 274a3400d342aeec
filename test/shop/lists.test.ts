import { describe, expect, test } from '@jest/globals';
import { badInput, idsOf, kitActions } from '../support/shop-actions.js';
import { address, shopKit } from '../support/shop.js';

const kit = await shopKit();
const { call, refusal, addCustomer, addProduct, addOrder } = kitActions(kit);
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));

async function expectFound(list, filter, records) {
  const { nodes, totalCount } = await call(list, { filter });
  expect([idsOf(nodes), totalCount]).toEqual([idsOf(records).sort(), records.length]);
}

describe('filters', () => {
  test('search is a substring in any case, without wildcards', async () => {
    const names = ['100% Rye', '100 Ryes', 'a_b', 'axb', 'back\\slash'];
    const [percent, plain, underscore, , slash] = await times(5, (n) =>
      addProduct({ name: names[n] }),
    );
    await expectFound('products', { search: ' rYE' }, [percent, plain]);
    await expectFound('products', { search: '%' }, [percent]);
    await expectFound('products', { search: 'a_b' }, [underscore]);
    await expectFound('products', { search: '\\' }, [slash]);
  });

  test('customers match every part of a filter, and null is no filter', async () => {
    const ireland = { ...address, country: 'Ireland' };
    const all = [
      await addCustomer(),
      await addCustomer({ address: ireland }),
      await addCustomer({ companyName: 'Inn', address: ireland }),
    ];
    await expectFound('customers', { country: 'Ireland' }, all.slice(1));
    await expectFound('customers', { country: 'Ireland', search: 'deli' }, [all[1]]);
    await expectFound('customers', { country: '' }, []);
    await expectFound('customers', { country: null, search: null }, all);
    await expectFound('customers', null, all);
  });

  test('products by category and by discontinued', async () => {
    await call('createCategory', { input: { code: 'A', name: 'A' } });
    const [old, current, loose] = await times(3, (n) =>
      addProduct({ categoryCode: n < 2 ? 'A' : null }),
    );
    await call('updateProduct', { id: old.id, input: { discontinued: true } });
    await expectFound('products', { discontinued: false }, [current, loose]);
    await expectFound('products', { categoryCode: 'A', discontinued: true }, [old]);
    await expectFound('products', { categoryCode: 'B' }, []);
  });

  test('orders by customer, status and dates, from inclusive and before exclusive', async () => {
    const [customers, product] = [await times(2, () => addCustomer()), await addProduct()];
    const [a, b, c] = await times(3, (n) =>
      addOrder(customers[n % 2], [product], { orderedAt: `2020-01-0${n + 1}` }),
    );
    await call('cancelOrder', { id: c.id });
    await expectFound('orders', { customerId: customers[0].id.toUpperCase() }, [a, c]);
    await expectFound('orders', { status: 'PLACED' }, [a, b]);
    await expectFound('orders', { orderedFrom: '2020-01-02', orderedBefore: '2020-01-03' }, [b]);
  });
});

describe('sorts', () => {
  const SORTS = {
    customers: { CODE: (c) => c.code, COMPANY_NAME: (c) => c.companyName },
    products: {
      NAME: (p) => p.name,
      UNIT_PRICE: (p) => Number(p.unitPrice),
      UNITS_IN_STOCK: (p) => p.unitsInStock,
    },
    orders: {
      ORDERED_AT: (o) => o.orderedAt,
      SHIPPED_AT: (o) => o.shippedAt,
      TOTAL: (o) => Number(o.total),
      CUSTOMER_NAME: (o) => o.customerName,
    },
  };

  /** Seven of each, with ties in every column that allows them, and nulls in shippedAt. */
  async function addRecords() {
    const customers = await times(7, (n) =>
      addCustomer({ code: `c${(n * 3) % 7}`, companyName: 'bca'[n % 3] }),
    );
    const products = await times(7, (n) =>
      addProduct({
        name: 'ba'[n % 2],
        unitPrice: [9, 10, 100][n % 3],
        unitsInStock: [20, 3][n % 2],
      }),
    );
    const orders = await times(7, async (n) => {
      const placed = await addOrder(customers[n], [products[6 - n]], {
        orderedAt: `2020-01-0${1 + (n % 3)}`,
      });
      const order =
        n < 3
          ? placed
          : await call('shipOrder', { id: placed.id, shippedAt: `2021-01-0${1 + (n % 2)}` });
      return { ...order, customerName: customers[n].companyName };
    });
    return {
      customers,
      orders,
      products: await times(7, (n) => call('product', { id: products[n].id })),
    };
  }

  async function walk(list, orderBy, backward) {
    const ids = [];
    for (let cursor = null, more = true; more && ids.length < 20;) {
      const window = backward ? { last: 2, before: cursor } : { first: 2, after: cursor };
      const { nodes, pageInfo } = await call(list, { orderBy, ...window });
      ids.splice(backward ? 0 : ids.length, 0, ...idsOf(nodes));
      cursor = backward ? pageInfo.startCursor : pageInfo.endCursor;
      more = backward ? pageInfo.hasPreviousPage : pageInfo.hasNextPage;
    }
    return ids;
  }

  test.each(Object.keys(SORTS))(
    '%s come in each order, nulls last, by cursors both ways and by offset',
    async (list) => {
      const records = (await addRecords())[list];
      const compare = (a, b) => Number(a > b) - Number(a < b);
      expect(await walk(list, null, false)).toEqual(idsOf(records).sort());
      for (const [field, key] of Object.entries(SORTS[list])) {
        for (const [direction, sign] of [
          [null, 1],
          ['DESC', -1],
        ]) {
          const sorted = records.toSorted(
            (a, b) =>
              compare(key(a) === null, key(b) === null) ||
              sign * (compare(key(a), key(b)) || compare(a.id, b.id)),
          );
          const [orderBy, ids] = [{ field, direction }, idsOf(sorted)];
          expect({
            orderBy,
            forward: await walk(list, orderBy, false),
            backward: await walk(list, orderBy, true),
            jumped: idsOf((await call(list, { orderBy, offset: 3, first: 3 })).nodes),
          }).toEqual({ orderBy, forward: ids, backward: ids, jumped: ids.slice(3, 6) });
        }
      }
    },
  );
});

describe('paging', () => {
  test('a page has 20 rows unless it asks for 0 to 500, and the total counts them all', async () => {
    await times(21, () => addProduct());
    const page = await call('products');
    expect([page.nodes.length, page.totalCount]).toEqual([20, 21]);
    expect(page.edges.map(({ node }) => node)).toEqual(page.nodes);
    expect(page.pageInfo).toEqual({
      hasNextPage: true,
      hasPreviousPage: false,
      startCursor: page.edges[0].cursor,
      endCursor: page.edges[19].cursor,
    });
    expect((await call('products', { last: 500 })).nodes).toHaveLength(21);
    expect(await call('products', { first: 0 })).toMatchObject({
      totalCount: 21,
      nodes: [],
      pageInfo: { endCursor: null },
    });
    expect(await refusal('products', { first: 501, offset: -1 })).toEqual(
      badInput('first', 'offset'),
    );
    expect(await refusal('products', { last: 501 })).toEqual(badInput('last'));
    expect(await refusal('products', { first: 1, last: 1 })).toEqual(badInput('last'));
  });

  test('a cursor is good only for its own list and order', async () => {
    await addProduct();
    const after = (await call('products', { orderBy: { field: 'NAME' } })).pageInfo.endCursor;
    expect(await refusal('products', { after, orderBy: { field: 'UNIT_PRICE' } })).toEqual(
      badInput('after'),
    );
    expect(await refusal('customers', { after })).toEqual(badInput('after'));
  });

  test('a cursor whose value was edited is bad input, and spoils no other field', async () => {
    await addOrder(await addCustomer(), [await addProduct()]);
    for (const field of ['ORDERED_AT', 'TOTAL']) {
      const { endCursor } = (await call('orders', { orderBy: { field } })).pageInfo;
      const [order, , key] = JSON.parse(Buffer.from(endCursor, 'base64url').toString());
      for (const value of [
        '',
        "'; --",
        '1e999999',
        '2020-13-45',
        '2020-01-01 00:00 Mars/Base',
        '\0',
        '\ud800',
        null,
        1,
        {},
      ]) {
        const after = Buffer.from(JSON.stringify([order, value, key])).toString('base64url');
        const { errors } = await kit.execute(
          `{ orders(orderBy: { field: ${field} }, after: "${after}") { nodes { id } } products { totalCount } }`,
        );
        expect({ value, errors: errors?.map(({ extensions }) => extensions) }).toEqual({
          value,
          errors: [badInput('after')],
        });
      }
    }
  });

  test("a customer's orders come newest first, a page at a time", async () => {
    const [customer, other, product] = [
      await addCustomer(),
      await addCustomer(),
      await addProduct(),
    ];
    await addOrder(other, [product]);
    const orders = await times(3, (n) =>
      addOrder(customer, [product], { orderedAt: `2020-01-0${3 - n}` }),
    );
    const page = async (after) => {
      const query = `query($after: String) { customer(id: "${customer.id}") { orders(first: 2, after: $after) { totalCount nodes { id } pageInfo { endCursor } } } }`;
      return (await kit.execute(query, { variables: { after } })).data.customer.orders;
    };
    const first = await page(null);
    const second = await page(first.pageInfo.endCursor);
    expect([idsOf([...first.nodes, ...second.nodes]), second.totalCount]).toEqual([
      idsOf(orders),
      3,
    ]);
  });
});
