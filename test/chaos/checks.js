import { isDeepStrictEqual } from 'node:util';

export const EXISTS_ONCE = 'every acknowledged order exists once';

/** Compares what the clients were told with what the database holds. Returns problems by check. */
export function check({ ledger, initialStock, orders, products, open, dead, struck, counts }) {
  const stored = new Map(ledger.map(({ key }) => [key, []]));
  for (const order of orders) stored.get(order.key)?.push(order);
  const acknowledged = ledger.filter(({ id }) => id);
  const refused = ledger.filter(({ refusal }) => refusal);

  const expectedStock = new Map(initialStock);
  for (const { productId, quantity } of acknowledged.flatMap(({ lines }) => lines))
    expectedStock.set(productId, expectedStock.get(productId) - quantity);
  const stock = new Map(products.map((product) => [product.id, product.stock]));

  const evidence = {
    ...struck,
    'acknowledged orders': acknowledged.length,
    'refused orders': refused.length,
    'requests left unanswered': counts.unanswered,
  };

  return {
    [EXISTS_ONCE]: acknowledged
      .filter(({ key, id, lines }) => !isDeepStrictEqual(stored.get(key), [{ id, key, lines }]))
      .map(({ key }) => {
        const { length } = stored.get(key);
        return length === 1 ? `${key} is not as acknowledged` : `${key} exists ${length} times`;
      }),
    'no refused order exists': refused
      .filter(({ key }) => stored.get(key).length > 0)
      .map(({ key, refusal }) => `${key} exists, though refused with ${refusal}`),
    'stock is conserved': [...expectedStock]
      .filter(([id, expected]) => stock.get(id) !== expected)
      .map(([id, expected]) => `product ${id} has ${stock.get(id)}, not ${expected}`),
    'no connection is left in a transaction': open,
    'every order got a documented answer': ledger
      .filter(({ unexpected }) => unexpected)
      .map(({ key, unexpected }) => `${key}: ${unexpected}`),
    'both servers are running': dead,
    'the faults happened': Object.keys(evidence)
      .filter((name) => !(evidence[name] > 0))
      .map((name) => `no ${name}`),
  };
}
