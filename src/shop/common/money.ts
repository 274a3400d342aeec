import Big from 'big.js';

/** An exact amount, in whole cents. */
export class Money {
  static readonly zero = Money.of('0');

  readonly #amount: Big;

  private constructor(amount: Big) {
    this.#amount = amount;
    Object.freeze(this);
  }

  /** Rounds half-up to cents. */
  static of(amount: Big | string): Money {
    return new Money(new Big(amount).round(2, Big.roundHalfUp));
  }

  plus(other: Money): Money {
    return new Money(this.#amount.plus(other.#amount));
  }

  times(factor: Big): Money {
    return Money.of(this.#amount.times(factor));
  }

  toString(): string {
    return this.#amount.toFixed(2);
  }

  toJSON(): string {
    return this.toString();
  }
}
