import type { ShopModule } from '../common/module.js';
import { customerMapping } from './customer-mapping.js';
import { CustomerResolver } from './customer-resolver.js';
import { Customer } from './customer.js';

export const customersModule: ShopModule = {
  entities: [customerMapping],
  resolvers: [CustomerResolver],
  restrictToCustomer: (em, id) => em.addFilter('ownRecord', { id }, Customer),
};
