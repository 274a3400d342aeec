import type { ShopModule } from '../common/module.js';
import { categoryMapping, productMapping } from './catalog-mappings.js';
import { CategoryResolver } from './category-resolver.js';
import { ProductResolver } from './product-resolver.js';

export const catalogModule: ShopModule = {
  entities: [categoryMapping, productMapping],
  resolvers: [CategoryResolver, ProductResolver],
};
