import { expect, test } from '@jest/globals';
import * as rules from 'class-validator';
import fc from 'fast-check';
import { isSurelyValid } from '../../src/library/type-graphql/quick-check.js';

class Part {
  @rules.Min(1) count;
}

class Base {
  @rules.IsOptional() @rules.MaxLength(2) name;
  @rules.IsOptional() @rules.Max(1) size;
}

class Whole extends Base {
  @rules.Max(2, { validateIf: ({ name }) => name !== 'a' }) size;
  @rules.ValidateIf(({ size }) => size === 2) @rules.IsString({ groups: ['large'] }) reason;
  @rules.ValidateNested() parts;
}

const isValid = async (object) =>
  (await rules.validate(object, { forbidUnknownValues: false })).length === 0;

test('it agrees with class-validator on optional, inherited, conditional and nested rules', async () => {
  const instance = (Class, fields) =>
    fc.record(fields, { requiredKeys: [] }).map((own) => Object.assign(new Class(), own));
  const number = fc.constantFrom(0, 1, 2, 3, null);
  const part = fc.oneof(instance(Part, { count: number }), fc.constantFrom(null, 'text', {}));
  const whole = instance(Whole, {
    name: fc.constantFrom('a', 'ab', 'abc', null, 1),
    size: number,
    reason: fc.constantFrom('why', null),
    parts: fc.oneof(
      part,
      fc.array(fc.oneof(part, fc.array(part, { maxLength: 1 })), { maxLength: 2 }),
    ),
  });
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(whole, async (object) => {
      seen.add(isSurelyValid(object));
      expect(isSurelyValid(object)).toBe(await isValid(object));
    }),
    { seed: 3, numRuns: 1000 },
  );
  expect(seen.size).toBe(2);
});

@rules.ValidatorConstraint()
class Never {
  validate = () => false;
}

test.each([
  ['for each item', rules.IsNotEmpty({ each: true }), ['']],
  ['that is a class', rules.Validate(Never), 1],
  [
    'that is asynchronous',
    rules.ValidateBy({ name: 'late', validator: { validate: async () => false } }),
    1,
  ],
  ['on a set', rules.ValidateNested(), new Set([new Part()])],
  ['on being defined', rules.IsDefined(), undefined],
])('it does not pass a broken rule %s', async (_, decorate, value) => {
  class Input {}
  decorate(Input.prototype, 'value');
  const input = Object.assign(new Input(), { value });
  expect([isSurelyValid(input), await isValid(input)]).toEqual([false, false]);
});
