import type { Page } from 'graphql-unit-of-work';
import { Loaded, Use } from 'graphql-unit-of-work/type-graphql';
import { Args, Authorized, FieldResolver, Mutation, Query, Resolver } from 'type-graphql';
import { IdArgs } from '../common/aggregate-types.js';
import { sortOf } from '../common/connection-types.js';
import { Money } from '../common/money.js';
import { CategoryRepository, ProductRepository } from './catalog-repositories.js';
import { CategoryType } from './category-resolver.js';
import type { Category } from './category.js';
import {
  AdjustStockArgs,
  CreateProductArgs,
  ProductConnection,
  ProductsArgs,
  ProductType,
  UpdateProductArgs,
} from './product-types.js';
import { Product } from './product.js';

@Resolver(() => ProductType)
export class ProductResolver {
  @Query(() => ProductType, { nullable: true, description: 'Null if there is none.' })
  product(
    @Args(() => IdArgs) { id }: IdArgs,
    @Use(ProductRepository) products: ProductRepository,
  ): Promise<Product | null> {
    return products.find(id);
  }

  @Query(() => ProductConnection, { description: 'A page of the catalogue.' })
  products(
    @Args(() => ProductsArgs) { filter, orderBy, ...page }: ProductsArgs,
    @Use(ProductRepository) products: ProductRepository,
  ): Promise<Page<Product>> {
    return products.search(filter ?? {}, sortOf(orderBy), page);
  }

  @FieldResolver(() => CategoryType, { nullable: true })
  category(@Loaded(CategoryRepository) category: Category | null): Category | null {
    return category;
  }

  @Authorized()
  @Mutation(() => ProductType, { nullable: true, description: 'Adds a product. Staff only.' })
  async createProduct(
    @Args(() => CreateProductArgs)
    { input: { categoryCode, unitPrice, ...input } }: CreateProductArgs,
    @Use(ProductRepository) products: ProductRepository,
    @Use(CategoryRepository) categories: CategoryRepository,
  ): Promise<Product> {
    const category = categoryCode == null ? null : await categories.get(categoryCode);
    return products.add(new Product({ ...input, category, unitPrice: Money.of(unitPrice) }));
  }

  @Authorized()
  @Mutation(() => ProductType, {
    nullable: true,
    description: 'Changes a product. For its stock, use adjustStock. Staff only.',
  })
  async updateProduct(
    @Args(() => UpdateProductArgs)
    { id, expectedVersion, input: { categoryCode, unitPrice, ...input } }: UpdateProductArgs,
    @Use(ProductRepository) products: ProductRepository,
    @Use(CategoryRepository) categories: CategoryRepository,
  ): Promise<Product> {
    const product = await products.lock(id, { expectedVersion });
    const category = categoryCode == null ? categoryCode : await categories.get(categoryCode);
    product.update({ ...input, category, unitPrice: unitPrice && Money.of(unitPrice) });
    return product;
  }

  @Authorized()
  @Mutation(() => ProductType, {
    nullable: true,
    description:
      'Adds to the stock or takes from it. OUT_OF_STOCK if there is not enough. Staff only.',
  })
  async adjustStock(
    @Args(() => AdjustStockArgs) { productId, delta }: AdjustStockArgs,
    @Use(ProductRepository) products: ProductRepository,
  ): Promise<Product> {
    const product = await products.lock(productId);
    product.adjustStock(delta);
    return product;
  }
}
