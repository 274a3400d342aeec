import { Max, Min } from 'class-validator';
import { ProductRepository, ProductType, type Product } from 'graphql-unit-of-work-shop';
import { Use } from 'graphql-unit-of-work-shop/library/type-graphql';
import {
  Arg,
  Field,
  FieldResolver,
  ID,
  InputType,
  Int,
  Mutation,
  Resolver,
  Root,
} from 'type-graphql';
import { ReviewRepository } from './review-repository.js';
import { Review } from './review.js';

@InputType()
class ReviewInput {
  @Field(() => ID) productId!: string;
  @Field(() => Int) @Min(1) @Max(5) stars!: number;
}

@Resolver(() => ProductType)
export class ReviewResolver {
  @Mutation(() => ProductType, { nullable: true })
  async reviewProduct(
    @Arg('input', () => ReviewInput) { productId, stars }: ReviewInput,
    @Use(ProductRepository) products: ProductRepository,
    @Use(ReviewRepository) reviews: ReviewRepository,
  ): Promise<Product> {
    return reviews.add(new Review(await products.get(productId), stars)).product;
  }

  @FieldResolver(() => Int)
  reviewCount(@Root() product: Product, @Use(ReviewRepository) reviews: ReviewRepository) {
    return reviews.countOf(product);
  }
}
