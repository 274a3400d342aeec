import { aggregateMapping, Repository, type UnitOfWork } from 'graphql-unit-of-work-shop/library';
import { Product } from 'graphql-unit-of-work-shop';
import { Review } from './review.js';

export const reviewMapping = aggregateMapping({
  class: Review,
  tableName: 'reviews',
  history: true,
  properties: {
    id: { type: 'uuid', primary: true },
    product: { kind: 'm:1', entity: () => Product, index: true },
    stars: { type: 'integer' },
  },
});

export class ReviewRepository extends Repository<Review> {
  constructor(uow: UnitOfWork) {
    super(uow, Review);
  }

  countOf(product: Product): Promise<number> {
    return this.countFor('product', product);
  }
}
