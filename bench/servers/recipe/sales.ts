// The business rules. The caller flushes, and holds the transaction that the row locks need.
import { LockMode, type EntityManager } from '@mikro-orm/postgresql';
import Big from 'big.js';
import { Customer, Order, OrderLine, Product } from './entities.js';
import type { CreateCustomerInput, PlaceOrderInput } from './inputs.js';

const lockMode = LockMode.PESSIMISTIC_WRITE;

export function createCustomer(em: EntityManager, { address, ...fields }: CreateCustomerInput) {
  return em.create(Customer, {
    ...fields,
    addressStreet: address.street,
    addressCity: address.city,
    addressCountry: address.country,
  });
}

export async function placeOrder(em: EntityManager, { id, customerId, lines }: PlaceOrderInput) {
  const customer = await em.findOneOrFail(Customer, customerId);
  if (customer.deletedAt) throw new Error('The customer is deleted.');
  const productIds = lines.map(({ productId }) => productId);
  const products = await em.find(Product, productIds, { lockMode, orderBy: { id: 'asc' } });
  const order = em.create(Order, {
    id,
    customer,
    shipToStreet: customer.addressStreet,
    shipToCity: customer.addressCity,
    shipToRegion: customer.addressRegion,
    shipToPostalCode: customer.addressPostalCode,
    shipToCountry: customer.addressCountry,
  });
  let total = new Big(0);
  for (const [index, { productId, quantity }] of lines.entries()) {
    const product = products.find((each) => each.id === productId);
    if (!product || product.discontinued) throw new Error('The product cannot be ordered.');
    changeStock(product, -quantity);
    const { unitPrice } = product;
    em.create(OrderLine, { order, position: index + 1, product, quantity, unitPrice });
    total = total.plus(new Big(unitPrice).times(quantity));
  }
  order.total = total.toFixed(2);
  return order;
}

export async function adjustStock(em: EntityManager, productId: string, delta: number) {
  const product = await em.findOneOrFail(Product, { id: productId }, { lockMode });
  changeStock(product, delta);
  return product;
}

function changeStock(product: Product, delta: number): void {
  if (product.unitsInStock + delta < 0) throw new Error(`${product.sku} is out of stock.`);
  product.unitsInStock += delta;
  product.version++;
}
