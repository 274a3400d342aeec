import { Migration } from '@mikro-orm/migrations';
import type { ShopModule } from 'graphql-unit-of-work-shop';
import { reviewMapping } from './review-repository.js';
import { ReviewResolver } from './review-resolver.js';

class CreateReviews extends Migration {
  override up(): void {
    this.addSql(`create table reviews (
      id uuid primary key, product_id uuid not null references products,
      stars int not null, version int not null)`);
    this.addSql('create index on reviews (product_id)');
  }
}

export const reviewsModule: ShopModule = {
  entities: [reviewMapping],
  migrations: [{ name: 'CreateReviews', class: CreateReviews }],
  resolvers: [ReviewResolver],
};
