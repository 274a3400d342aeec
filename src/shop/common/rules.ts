import Big from 'big.js';
import { isEmail, IsUUID, Matches, ValidateBy, ValidateIf } from 'class-validator';

function all(...rules: PropertyDecorator[]): PropertyDecorator {
  return (target, property) => rules.forEach((rule) => rule(target, property));
}

/** `name` is class-validator's own for such a rule, so that `inputRules` publishes the bound. */
function rule(
  name: string,
  bound: unknown,
  validate: (value: unknown) => boolean,
  message: string,
): PropertyDecorator {
  return ValidateBy({ name, constraints: [bound], validator: { validate } }, { message });
}

/** Any UUID: the bits that give its version are the client's business. */
export function Id(): PropertyDecorator {
  return IsUUID('loose', { message: 'must be a UUID' });
}

/** Counts code points, as PostgreSQL does. class-validator's own rule skips variation selectors. */
export function TextUpTo(max: number): PropertyDecorator {
  const fits = new RegExp(`^[^]{0,${max}}$`, 'u');
  return rule(
    'maxLength',
    max,
    (value) => typeof value === 'string' && fits.test(value),
    `must have at most ${max} characters`,
  );
}

/** Text that is not blank. */
export function Text(maxLength: number): PropertyDecorator {
  return all(
    rule('minLength', 1, Boolean, 'must not be null or empty'),
    TextUpTo(maxLength),
    Matches(/\S/, { message: 'must not be blank' }),
  );
}

export function Email(): PropertyDecorator {
  // `isEmail` throws on half of a surrogate pair.
  const isValid = (value: unknown): boolean =>
    !/\p{Surrogate}/u.test(value as string) && isEmail(value);
  return all(TextUpTo(254), rule('isEmail', undefined, isValid, 'must be an email address'));
}

/** For an update: the field may be left out, but null is checked like any value, and so refused. */
export function MayBeLeftOut(): PropertyDecorator {
  return ValidateIf((_, value) => value !== undefined);
}

export function DecimalUpTo(max: string, places: number): PropertyDecorator {
  const pattern = new RegExp(`^\\d+(\\.\\d{1,${places}}0*)?$`);
  const big = (holds: (value: Big) => boolean) => (value: unknown) =>
    value instanceof Big && holds(value);
  return all(
    rule(
      'min',
      '0',
      big((value) => value.gte(0)),
      'must be a number, 0 or more',
    ),
    rule(
      'max',
      max,
      big((value) => value.lte(max)),
      `must be at most ${max}`,
    ),
    rule(
      'matches',
      pattern,
      big((value) => value.round(places).eq(value)),
      `must have at most ${places} decimal places`,
    ),
  );
}

export function Amount(): PropertyDecorator {
  return DecimalUpTo('9999999999.99', 2);
}
