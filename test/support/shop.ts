import { randomUUID } from 'node:crypto';
import { MikroORM } from '@mikro-orm/postgresql';
import { shopModules } from '../../src/shop/modules.js';
import { migrate } from '../../src/shop/server/migrate.js';
import { ormOptions } from '../../src/shop/server/orm-options.js';
import { buildShopSchema } from '../../src/shop/server/schema.js';
import { shopOptions } from '../../src/shop/server/unit-of-work-options.js';
import { kitForFile } from './kit.js';

/** The shop's resolvers on a migrated database, without HTTP. */
export function shopKit(modules = shopModules) {
  return kitForFile({
    schema: buildShopSchema(modules),
    plugin: shopOptions(modules),
    async openOrm(url) {
      await migrate(modules, url);
      return MikroORM.init(ormOptions(modules, { url }));
    },
  });
}

export const address = { street: '4 Mill Lane', city: 'Ghent', country: 'Belgium' };

export function customerInput(fields = {}) {
  const id = randomUUID();
  return { id, code: id.slice(0, 13), companyName: 'Harbour Deli', address, ...fields };
}

export function productInput(fields = {}) {
  const id = randomUUID();
  return {
    id,
    sku: id.slice(0, 13),
    name: 'Honey',
    unitPrice: '4.50',
    unitsInStock: 100,
    ...fields,
  };
}
