import Big from 'big.js';
import { IsUUID, Length, Matches, ValidateBy, ValidateIf } from 'class-validator';

function all(...rules: PropertyDecorator[]): PropertyDecorator {
  return (target, property) => rules.forEach((rule) => rule(target, property));
}

/** Any UUID: the bits that give its version are the client's business. */
export function Id(): PropertyDecorator {
  return IsUUID('loose', { message: 'must be a UUID' });
}

/** Text that is not blank. */
export function Text(maxLength: number): PropertyDecorator {
  return all(
    Length(1, maxLength, { message: `must have 1 to ${maxLength} characters` }),
    Matches(/\S/, { message: 'must not be blank' }),
  );
}

/** For an update: the field may be left out, but null is checked like any value, and so refused. */
export function MayBeLeftOut(): PropertyDecorator {
  return ValidateIf((_, value) => value !== undefined);
}

/** Under class-validator's own names for these rules, so that `inputRules` publishes them. */
export function DecimalUpTo(max: string, places: number): PropertyDecorator {
  const pattern = new RegExp(`^\\d+(\\.\\d{1,${places}}0*)?$`);
  const rule = (
    name: string,
    bound: unknown,
    holds: (value: Big) => boolean,
    message: string,
  ): PropertyDecorator =>
    ValidateBy(
      {
        name,
        constraints: [bound],
        validator: { validate: (value) => value instanceof Big && holds(value) },
      },
      { message },
    );
  return all(
    rule('min', '0', (value) => value.gte(0), 'must be a number, 0 or more'),
    rule('max', max, (value) => value.lte(max), `must be at most ${max}`),
    rule(
      'matches',
      pattern,
      (value) => value.round(places).eq(value),
      `must have at most ${places} decimal places`,
    ),
  );
}

export function Amount(): PropertyDecorator {
  return DecimalUpTo('9999999999.99', 2);
}
