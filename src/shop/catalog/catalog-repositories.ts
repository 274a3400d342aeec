import {
  containing,
  Repository,
  type Page,
  type PageArguments,
  type Sort,
  type UnitOfWork,
} from 'graphql-unit-of-work';
import { Category } from './category.js';
import { Product } from './product.js';

/** Categories, by code. */
export class CategoryRepository extends Repository<Category> {
  constructor(uow: UnitOfWork) {
    super(uow, Category);
  }

  all(): Promise<Category[]> {
    return this.list();
  }
}

export interface ProductCriteria {
  readonly search?: string | null;
  readonly categoryCode?: string | null;
  readonly discontinued?: boolean | null;
}

/** Products, by id. Lock one before you change its stock. */
export class ProductRepository extends Repository<Product> {
  constructor(uow: UnitOfWork) {
    super(uow, Product);
  }

  search(
    { search, categoryCode, discontinued }: ProductCriteria,
    sort: Sort | undefined,
    page: PageArguments,
  ): Promise<Page<Product>> {
    const where = {
      ...(search != null && { name: containing(search) }),
      ...(categoryCode != null && { category: { code: categoryCode } }),
      ...(discontinued != null && { discontinued }),
    };
    return this.page({ ...page, where, sort });
  }
}
