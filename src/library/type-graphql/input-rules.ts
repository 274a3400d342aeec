import { getMetadataStorage as getValidatorStorage } from 'class-validator';
import {
  getNamedType,
  getNullableType,
  isInputObjectType,
  isListType,
  isNonNullType,
  type GraphQLInputObjectType,
  type GraphQLSchema,
} from 'graphql';
import { getMetadataStorage } from 'type-graphql';

/** The rules that class-validator enforces on one input field. */
export interface InputFieldRules {
  /** A nested input's field is `address.city`, and that of a list's items `lines.*.quantity`. */
  readonly field: string;
  /** Whether leaving it out is refused. */
  readonly required: boolean;
  /** In characters, or in items for a list. */
  readonly minLength?: number;
  readonly maxLength?: number;
  /** Inclusive, as decimal text. */
  readonly min?: string;
  readonly max?: string;
  /** The source of a JavaScript regular expression. */
  readonly pattern?: string;
  /** Such as `email`, `uuid` or `url`. */
  readonly format?: string;
}

type Bounds = Omit<InputFieldRules, 'field' | 'required'>;

const length = (minLength: unknown, maxLength?: unknown): Bounds =>
  ({ minLength, maxLength }) as Bounds;

/** By validator name. A custom validator under one of these names is published the same way. */
const BOUNDS: Readonly<Record<string, (constraints: unknown[]) => Bounds>> = {
  isLength: ([min, max]) => length(min, max),
  minLength: ([min]) => length(min),
  maxLength: ([max]) => length(undefined, max),
  arrayMinSize: ([min]) => length(min),
  arrayMaxSize: ([max]) => length(undefined, max),
  isNotEmpty: () => length(1),
  arrayNotEmpty: () => length(1),
  min: ([min]) => ({ min: String(min) }),
  max: ([max]) => ({ max: String(max) }),
  matches: ([pattern]) => ({
    pattern: pattern instanceof RegExp ? pattern.source : String(pattern),
  }),
  isEmail: () => ({ format: 'email' }),
  isUuid: () => ({ format: 'uuid' }),
  isUrl: () => ({ format: 'url' }),
  isIso8601: () => ({ format: 'date-time' }),
};

/**
 * The rules of an input type's fields, read from the decorators that enforce them: its own, those it
 * inherits, and those of nested inputs. Undefined if the schema has no such input type.
 */
export function inputRules(schema: GraphQLSchema, typeName: string): InputFieldRules[] | undefined {
  const type = schema.getType(typeName);
  return isInputObjectType(type) ? rulesOf(type, '', []) : undefined;
}

function rulesOf(
  type: GraphQLInputObjectType,
  prefix: string,
  outer: GraphQLInputObjectType[],
): InputFieldRules[] {
  const { inputTypes, fields: declared } = getMetadataStorage();
  const target = inputTypes.findLast(({ name }) => name === type.name)?.target;
  if (!target || outer.includes(type)) return [];
  const validations = getValidatorStorage().getTargetValidationMetadatas(target, '', false, false);
  return Object.values(type.getFields()).flatMap((field) => {
    const renamed = declared.find(
      (each) =>
        each.schemaName === field.name &&
        (each.target === target || target.prototype instanceof each.target),
    );
    const own = validations.filter(
      ({ propertyName }) => propertyName === (renamed?.name ?? field.name),
    );
    const has = (kind: string): boolean => own.some((each) => each.type === kind);
    const boundsOf = (each: boolean): Bounds =>
      own
        .filter((rule) => Boolean(rule.each) === each)
        .map(({ name = '', constraints }) => BOUNDS[name]?.(constraints ?? []) ?? {})
        .reduce(stricter, {});
    const bounds = boundsOf(false);
    const checksAbsent =
      !has('conditionalValidation') && (has('isDefined') || Object.keys(bounds).length > 0);
    const required =
      field.defaultValue === undefined && (isNonNullType(field.type) || checksAbsent);

    const path = prefix + field.name;
    const itemPath = isListType(getNullableType(field.type)) ? `${path}.*` : path;
    const [itemBounds, inner] = [boundsOf(true), getNamedType(field.type)];
    return [
      { field: path, required, ...bounds },
      ...(Object.keys(itemBounds).length > 0
        ? [{ field: itemPath, required: true, ...itemBounds }]
        : []),
      ...(isInputObjectType(inner) && has('nestedValidation')
        ? rulesOf(inner, `${itemPath}.`, [...outer, type])
        : []),
    ];
  });
}

/** Both rules are enforced, so the tighter bound is the true one. */
function stricter(a: Bounds, b: Bounds): Bounds {
  const merged: Record<string, unknown> = { ...a };
  for (const [key, value] of Object.entries(b) as [string, string | number | undefined][]) {
    const other = merged[key] as typeof value;
    if (value === undefined) continue;
    if (other === undefined || key === 'format') merged[key] = value;
    else if (key === 'pattern')
      merged[key] = [other, value].map((each) => `(?=^[^]*?(?:${each}))`).join('');
    else if (key.startsWith('min') === Number(value) > Number(other)) merged[key] = value;
  }
  return merged;
}
