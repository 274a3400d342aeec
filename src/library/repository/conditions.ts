import { QueryFlag, ReferenceKind, Utils } from '@mikro-orm/core';

import { nameOf } from '../unit-of-work/mikro-orm.js';
import type { Statement } from '../unit-of-work/postgres-client.js';
import type { Work } from '../unit-of-work/work.js';
import { columnOf, isPlainColumn, type Table } from './table.js';

const OPERATORS: Readonly<Record<string, string>> = {
  $eq: '=',
  $ne: '!=',
  $gt: '>',
  $gte: '>=',
  $lt: '<',
  $lte: '<=',
  $like: 'like',
  $ilike: 'ilike',
};

const ASSUMED_ARRAY_LENGTH = 10;

/** Collects a statement's values while its text is put together. */
export class Parameters {
  readonly values: unknown[] = [];
  /** False once values have been written into the text, which then won't recur. */
  recurs = true;

  add(value: unknown): string {
    return `$${this.values.push(value)}`;
  }

  /**
   * The right side of a comparison with any of `keys`. PostgreSQL takes an array to have ten items,
   * and so plans a statement with fewer anew each time.
   */
  among(keys: readonly unknown[]): string {
    if (keys.length >= ASSUMED_ARRAY_LENGTH) return `= any(${this.add(keys)})`;
    return `in (${keys.map((key) => this.add(key)).join(', ')})`;
  }

  statement(text: string): Statement {
    return { text, values: this.values, prepare: this.recurs };
  }
}

export function isColumnValue(value: unknown): boolean {
  return (
    typeof value !== 'object' || value === null || value instanceof Date || Buffer.isBuffer(value)
  );
}

/** `where` with the ORM's active filters added and its values converted. Undefined if empty. */
export async function withFilters(
  work: Work,
  table: Table,
  where: object,
  options: { filters?: object } = {},
): Promise<object | undefined> {
  const { meta, subtypeCondition } = table;
  const mayBeFiltered = work.isForked || Utils.hasObjectKeys(meta.filters);
  if (!mayBeFiltered && Reflect.ownKeys(where).length === 0) return subtypeCondition;
  const orm = work.em as unknown as {
    processWhere(...args: unknown[]): Promise<object | undefined>;
  };
  const condition = await orm.processWhere(nameOf(meta), where, options, 'read');
  if (!condition || Reflect.ownKeys(condition).length === 0) return subtypeCondition;
  return subtypeCondition ? { $and: [subtypeCondition, condition] } : condition;
}

/** The SQL for a result of `withFilters`, on the alias `e`. */
export function conditionSql(
  work: Work,
  table: Table,
  condition: object,
  parameters: Parameters,
): string {
  const before = parameters.values.length;
  const simple = simpleSql(table, condition, '', parameters);
  if (simple !== undefined) return simple;
  // Joins, raw fragments and rarer operators: the ORM writes them, with the values in the text.
  parameters.values.length = before;
  parameters.recurs = false;
  const keys = work.em.createQueryBuilder<Record<string, unknown>>(nameOf(table.meta));
  keys.unsetFlag(QueryFlag.CONVERT_CUSTOM_TYPES).select(table.key.name).where(condition);
  return `e.${columnOf(table.key)} in (${keys.getFormattedQuery()})`;
}

function simpleSql(
  table: Table,
  condition: unknown,
  path: string,
  parameters: Parameters,
): string | undefined {
  if (!Utils.isPlainObject(condition)) return comparison(table, path, '$eq', condition, parameters);
  if (Object.getOwnPropertySymbols(condition).length > 0) return undefined;
  const parts = Object.entries(condition).map(([key, value]: [string, unknown]) => {
    if ((key === '$and' || key === '$or') && Array.isArray(value)) {
      const inner = value.map((each) => simpleSql(table, each, path, parameters));
      return joined(inner, key === '$and' ? 'and' : 'or');
    }
    if (key.startsWith('$')) return comparison(table, path, key, value, parameters);
    return simpleSql(table, value, path ? `${path}.${key}` : key, parameters);
  });
  return joined(parts, 'and');
}

function joined(parts: (string | undefined)[], operator: 'and' | 'or'): string | undefined {
  if (parts.includes(undefined)) return undefined;
  return parts.length === 0 ? String(operator === 'and') : `(${parts.join(` ${operator} `)})`;
}

function comparison(
  table: Table,
  path: string,
  operator: string,
  value: unknown,
  parameters: Parameters,
): string | undefined {
  const property = table.property(path);
  if (!property || !isPlainColumn(property)) return undefined;
  if (property.kind === ReferenceKind.SCALAR && /json|\[\]/.test(property.columnTypes[0]!))
    return undefined;
  const column = `e.${columnOf(property)}`;
  if (operator === '$in' && Array.isArray(value) && value.every(isColumnValue)) {
    return `${column} = any(${parameters.add(value)})`;
  }
  if (value === null || value === undefined) {
    return { $eq: `${column} is null`, $ne: `${column} is not null` }[operator];
  }
  const sql = OPERATORS[operator];
  return sql && isColumnValue(value) ? `${column} ${sql} ${parameters.add(value)}` : undefined;
}
