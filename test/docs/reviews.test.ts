import { afterAll, afterEach, expect, test } from '@jest/globals';
import { shopModules, testKitOptions } from 'graphql-unit-of-work-shop';
import { TestKit } from 'graphql-unit-of-work-shop/library/testing';
import { Review } from '../../examples/reviews/review.js';
import { reviewsModule } from '../../examples/reviews/reviews-module.js';
import { Money, Product, ProductRepository } from 'graphql-unit-of-work-shop';

const options = testKitOptions([...shopModules, reviewsModule]);
const kit = await TestKit.create({ ...options, serverUrl: process.env.TEST_DATABASE_URL });
afterEach(() => kit.reset());
afterAll(() => kit.close());

const newTea = () => new Product({ sku: 'T', name: 'Tea', unitPrice: Money.zero, unitsInStock: 1 });

test('a customer reviews a product', async () => {
  const { id } = await kit.run((uow) => uow.get(ProductRepository).add(newTea()));
  const caller = { subject: 'buyer', role: 'customer', customerId: crypto.randomUUID() };
  const { data, status } = await kit.execute(
    'mutation($id: ID!) { reviewProduct(input: { productId: $id, stars: 5 }) { reviewCount } }',
    { variables: { id }, context: { caller } },
  );
  expect([data, status]).toEqual([{ reviewProduct: { reviewCount: 1 } }, 'COMMITTED']);
});

test("a review shares the fate of the shop's own fields", async () => {
  const { id } = await kit.run((uow) => uow.get(ProductRepository).add(newTea()));
  const { errors } = await kit.execute(
    `mutation($id: ID!) {
      reviewProduct(input: { productId: $id, stars: 5 }) { reviewCount }
      adjustStock(productId: $id, delta: -2) { id }
    }`,
    { variables: { id } },
  );
  expect([errors[0].extensions.code, await kit.run(({ em }) => em.count(Review))]).toEqual([
    'OUT_OF_STOCK',
    0,
  ]);
});

test("a review's rules are enforced and published", async () => {
  const refused = await kit.execute(
    'mutation { reviewProduct(input: { productId: "x", stars: 6 }) { id } }',
  );
  expect(refused.errors[0].extensions.violations).toEqual([
    { field: 'input.stars', message: 'must not be greater than 5' },
  ]);
  const { data } = await kit.execute('{ inputRules(input: "ReviewInput") { field max } }');
  expect(data.inputRules).toContainEqual({ field: 'stars', max: '5' });
});

test('a review survives its mapping', async () => {
  await expect(kit.verifyMapping(() => new Review(newTea(), 4))).resolves.toBeUndefined();
});
