// Mercurius, graphql-jit and prepared, hand-written SQL: what is left when nothing is general.
import { readFileSync } from 'node:fs';
import Fastify from 'fastify';
import mercurius from 'mercurius';
import pg from 'pg';
import { STATEMENTS } from './statements.js';

const { DATABASE_URL, POOL_SIZE, HOST, PORT } = process.env;
const pool = new pg.Pool({ connectionString: DATABASE_URL, max: Number(POOL_SIZE) });

async function rows(name, ...values) {
  return (await pool.query({ name, text: STATEMENTS[name], values })).rows;
}

async function rowOrRefusal(name, ...values) {
  const [row] = await rows(name, ...values);
  if (!row) throw new Error(`${name} was refused.`);
  return row;
}

const resolvers = {
  Query: {
    product: async (_, { id }) => (await rows('product', id))[0],
    orders: async (_, { first, orderBy }) => ({
      nodes: await rows(orderBy.direction === 'DESC' ? 'latestOrders' : 'earliestOrders', first),
    }),
  },
  Mutation: {
    createCustomer: (_, { input: { id, code, companyName, address } }) => {
      const { street, city, country } = address;
      return rowOrRefusal('createCustomer', id, code, companyName, street, city, country);
    },
    placeOrder: (_, { input: { id, customerId, lines } }) => {
      const productIds = lines.map(({ productId }) => productId);
      const quantities = lines.map(({ quantity }) => quantity);
      return rowOrRefusal('placeOrder', id, customerId, productIds, quantities);
    },
    adjustStock: (_, { productId, delta }) => rowOrRefusal('adjustStock', productId, delta),
  },
};

/** Without Mercurius's cache, which serialises every parent to make its key. */
const batched = (load) => ({
  loader: (queries) => load(queries.map(({ obj }) => obj)),
  opts: { cache: false },
});

const loaders = {
  Order: {
    customer: batched(async (orders) => {
      const ids = orders.map(({ customerId }) => customerId);
      const customers = new Map((await rows('customers', ids)).map((row) => [row.id, row]));
      return ids.map((id) => customers.get(id));
    }),
    lines: batched(async (orders) => {
      const lines = new Map(orders.map(({ id }) => [id, []]));
      for (const row of await rows('linesWithProducts', [...lines.keys()]))
        lines.get(row.orderId).push({ quantity: row.quantity, unitPrice: row.paid, product: row });
      return orders.map(({ id }) => lines.get(id));
    }),
  },
};

const schema = readFileSync(new URL('../schema.graphql', import.meta.url), 'utf8');
await Fastify()
  .register(mercurius, { schema, resolvers, loaders, jit: 1 })
  .listen({ host: HOST, port: Number(PORT) });
