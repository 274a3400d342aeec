import Big from 'big.js';

const TWO_PLACES = /^(0|[1-9]\d*)\.\d\d$/;

/** An exact amount, in whole cents. */
export class Money {
  static readonly zero = Money.of('0');

  /** Text, because most amounts only travel from a column to a response. */
  private readonly amount: string;

  private constructor(amount: string) {
    this.amount = amount;
  }

  /** Rounds half-up to cents. */
  static of(amount: Big | string): Money {
    const isExact = typeof amount === 'string' && TWO_PLACES.test(amount);
    return new Money(isExact ? amount : new Big(amount).round(2, Big.roundHalfUp).toFixed(2));
  }

  plus(other: Money): Money {
    return Money.of(new Big(this.amount).plus(other.amount));
  }

  times(factor: Big): Money {
    return Money.of(factor.times(this.amount));
  }

  toString(): string {
    return this.amount;
  }

  toJSON(): string {
    return this.amount;
  }
}
