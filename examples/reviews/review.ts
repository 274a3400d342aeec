import { AggregateRoot, CodedError } from 'graphql-unit-of-work-shop/library';
import type { Product } from 'graphql-unit-of-work-shop';

export class Review extends AggregateRoot {
  readonly id: string = crypto.randomUUID();

  constructor(
    readonly product: Product,
    readonly stars: number,
  ) {
    super();
    if (product.discontinued) throw new CodedError('INVALID_STATE', 'It is no longer sold.');
  }
}
