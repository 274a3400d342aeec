import {
  getMetadataStorage,
  ValidationTypes,
  type ValidatorConstraintInterface,
} from 'class-validator';

type Holder = Record<string, unknown>;
type Check = (object: Holder, value: unknown) => boolean;
type Rule = ReturnType<ReturnType<typeof getMetadataStorage>['getTargetValidationMetadatas']>[0];

interface PropertyRules {
  readonly name: string;
  /** The checks count only if all of these hold. */
  readonly conditions: Check[];
  readonly checks: Check[];
}

/** Null for a class that class-validator has to check. */
const rulesByClass = new WeakMap<object, PropertyRules[] | null>();

/**
 * True only if class-validator would find nothing. It looks up and sorts a class's rules anew for
 * each object, so we run the same validators from a list, and leave all else to it: rules that are
 * classes or asynchronous, and the wording of violations.
 */
export function isSurelyValid(object: object): boolean {
  const type: unknown = object.constructor;
  if (typeof type !== 'function') return false;
  let properties = rulesByClass.get(type);
  if (properties === undefined) rulesByClass.set(type, (properties = rulesOf(type)));
  if (!properties) return false;
  for (const { name, conditions, checks } of properties) {
    const value = (object as Holder)[name];
    const holds = (check: Check): boolean => check(object as Holder, value);
    if (conditions.every(holds) && !checks.every(holds)) return false;
  }
  return true;
}

function rulesOf(type: Rule['target'] & object): PropertyRules[] | null {
  const properties = new Map<string, PropertyRules>();
  for (const rule of getMetadataStorage().getTargetValidationMetadatas(type, '', false, false)) {
    const name = rule.propertyName;
    if (!properties.has(name)) properties.set(name, { name, conditions: [], checks: [] });
    const { conditions, checks } = properties.get(name)!;
    if (rule.type === ValidationTypes.CONDITIONAL_VALIDATION) {
      conditions.push(rule.constraints[0] as Check);
    } else if (rule.type === ValidationTypes.NESTED_VALIDATION) {
      checks.push((_, value) => nestedIsSurelyValid(value));
    } else {
      const validator = simpleValidatorOf(rule);
      if (!validator) return null;
      checks.push(checkBy(validator, rule, type));
    }
  }
  return [...properties.values()];
}

function nestedIsSurelyValid(value: unknown): boolean {
  if (Array.isArray(value)) return value.every(nestedIsSurelyValid);
  const isSingle = value instanceof Object && !(Symbol.iterator in value);
  return value === undefined || (isSingle && isSurelyValid(value));
}

function simpleValidatorOf({
  type,
  each,
  constraintCls,
}: Rule): ValidatorConstraintInterface | undefined {
  if (type !== ValidationTypes.CUSTOM_VALIDATION || each) return undefined;
  const [constraint, another] = getMetadataStorage().getTargetValidatorConstraints(constraintCls);
  // class-validator's own wrapper for a rule that is a function. A class may come from a container.
  const isFunction = constraint?.target.name === 'CustomConstraint';
  return isFunction && !constraint.async && !another ? constraint.instance : undefined;
}

function checkBy(
  validator: ValidatorConstraintInterface,
  { propertyName: property, constraints, validateIf }: Rule,
  type: { name: string },
): Check {
  return (object, value) => {
    if (validateIf && !validateIf(object, value)) return true;
    const targetName = type.name;
    const result = validator.validate(value, { targetName, property, object, value, constraints });
    if (typeof result !== 'object' || result === null) return Boolean(result);
    // Asynchronous without saying so. class-validator runs it again, and reports what it throws.
    Promise.resolve(result).catch(() => {});
    rulesByClass.set(type, null);
    return false;
  };
}
