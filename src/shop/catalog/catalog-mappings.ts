import { aggregateMapping } from 'graphql-unit-of-work';
import { MoneyType } from '../common/value-mappings.js';
import { Category } from './category.js';
import { Product } from './product.js';

export const categoryMapping = aggregateMapping({
  class: Category,
  tableName: 'categories',
  history: true,
  properties: {
    code: { type: 'string', length: 40, primary: true },
    name: { type: 'string', length: 200 },
  },
});

export const productMapping = aggregateMapping({
  class: Product,
  tableName: 'products',
  history: true,
  properties: {
    id: { type: 'uuid', primary: true },
    sku: { type: 'string', length: 40, unique: true },
    name: { type: 'string', length: 200 },
    category: { kind: 'm:1', entity: () => Category, nullable: true, deleteRule: 'restrict' },
    unitPrice: { type: new MoneyType() },
    unitsInStock: { type: 'integer' },
    discontinued: { type: 'boolean' },
  },
  indexes: ['name', 'category', 'unitPrice', 'unitsInStock'].map((first) => ({
    properties: [first, 'id'],
  })),
  checks: [
    { name: 'products_unit_price_check', expression: 'unit_price >= 0' },
    { name: 'products_units_in_stock_check', expression: 'units_in_stock >= 0' },
  ],
});
