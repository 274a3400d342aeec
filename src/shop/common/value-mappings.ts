import { EntitySchema, Type } from '@mikro-orm/core';
import Big from 'big.js';
import { Address } from './address.js';
import { Money } from './money.js';

/** A `numeric` column that is never a float on its way in or out. */
abstract class NumericType<T> extends Type<T, string> {
  override compareAsType(): string {
    return 'string';
  }

  // We write exactly the text that PostgreSQL returns.
  override ensureComparable(): boolean {
    return false;
  }
}

export class MoneyType extends NumericType<Money> {
  // Not `#digits`: the ORM clones its types.
  private readonly digits: number;

  constructor(digits = 12) {
    super();
    this.digits = digits;
  }

  override convertToDatabaseValue(value: Money | string): string {
    return value?.toString();
  }

  override convertToJSValue(value: Money | string): Money {
    return typeof value === 'string' ? Money.of(value) : value;
  }

  override getColumnType(): string {
    return `numeric(${this.digits},2)`;
  }
}

export class FractionType extends NumericType<Big> {
  override convertToDatabaseValue(value: Big | string): string {
    return value && new Big(value).toFixed(4);
  }

  override convertToJSValue(value: Big | string): Big {
    return typeof value === 'string' ? new Big(value) : value;
  }

  override getColumnType(): string {
    return 'numeric(5,4)';
  }
}

export const addressMapping = new EntitySchema<Address>({
  class: Address,
  embeddable: true,
  properties: {
    street: { type: 'string', length: 200 },
    city: { type: 'string', length: 100 },
    region: { type: 'string', length: 100, nullable: true },
    postalCode: { type: 'string', length: 20, nullable: true },
    country: { type: 'string', length: 100 },
  },
});
