import { aggregateMapping } from 'graphql-unit-of-work';
import { Address } from '../common/address.js';
import { Customer } from './customer.js';

export const customerMapping = aggregateMapping({
  class: Customer,
  tableName: 'customers',
  history: true,
  properties: {
    id: { type: 'uuid', primary: true },
    code: { type: 'string', length: 40, unique: true },
    companyName: { type: 'string', length: 200 },
    contactName: { type: 'string', length: 200, nullable: true },
    email: { type: 'string', length: 254, nullable: true },
    phone: { type: 'string', length: 40, nullable: true },
    address: { kind: 'embedded', entity: () => Address },
  },
  indexes: [{ properties: ['code', 'id'] }, { properties: ['companyName', 'id'] }],
});
