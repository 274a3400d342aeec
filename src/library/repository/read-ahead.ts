import type { EntityProperty } from '@mikro-orm/core';
import { isPostgresError } from '../unit-of-work/failures.js';
import type { Habits } from '../unit-of-work/habits.js';
import { FIXED_FILTERS_ONLY } from '../unit-of-work/mikro-orm.js';
import { packed, partName, unpacked, type Select } from '../unit-of-work/packed-rows.js';
import type { Row, Statement } from '../unit-of-work/postgres-client.js';
import type { Work } from '../unit-of-work/work.js';
import { byParent, selectChildren } from './children.js';
import { conditionSql, Parameters, withFilters } from './conditions.js';
import type { DetachedObjects } from './detached-objects.js';
import { columnOf, Table, type Children } from './table.js';

/** PostgreSQL allows a select 1,664. */
const MAX_COLUMNS = 1000;

interface Part extends Select {
  readonly table: Table;
  /** Set if its rows are children. */
  readonly held?: Children;
}

/**
 * Extends a common query's statement by what would follow it: its rows' children, and the targets
 * of the references that the query has followed before. A wrong guess costs only time, since those
 * rows come from the same snapshot, pass the same filters, and are used only if asked for.
 */
export class ReadAhead {
  readonly #work: Work;
  readonly #habits: Habits;
  readonly #parts: Part[] = [];
  readonly #parameters = new Parameters();
  /** Each only once, since references can form a cycle. */
  readonly #followed = new Set<EntityProperty>();

  constructor(work: Work, habits: Habits) {
    this.#work = work;
    this.#habits = habits;
  }

  static isWorthIt({ followed, readsAhead }: Habits, { children, columns }: Table): boolean {
    return readsAhead && (children.length > 0 || columns.some((column) => followed.has(column)));
  }

  /** The statement's own rows. Undefined if it has to be sent as it is after all. */
  async read(
    table: Table,
    statement: Statement,
    objects: DetachedObjects,
  ): Promise<Row[] | undefined> {
    const parts = this.#parts;
    const { viewChanges, schema } = this.#work;
    const { values } = this.#parameters;
    values.push(...(statement.values ?? []));
    await this.#add({ table, select: statement.text, isOrdered: true });
    if (parts.reduce((sum, part) => sum + part.table.columns.length, 0) > MAX_COLUMNS)
      return undefined;

    const prepare = statement.prepare && this.#parameters.recurs;

    const rows = await this.#work
      .query(packed(parts, { values, prepare, brief: statement.brief }))
      .then(unpacked, (error: unknown) => {
        // It may be about a table that this caller would never have read.
        if (!isPostgresError(error)) throw error;
      });
    if (!rows) return undefined;
    const children = new Map<Children, Map<string, Row[]>>();
    parts.forEach(({ table: own, held }, n) => {
      if (!held) return objects.offer(own, rows[n]!, { children, viewChanges, schema });
      const [earlier, found] = [children.get(held), byParent(held, rows[n]!)];
      children.set(held, earlier ? new Map([...earlier, ...found]) : found);
    });
    return rows[0];
  }

  async #add(part: Part): Promise<void> {
    const work = this.#work;
    const name = partName(this.#parts.push(part) - 1);
    const among = (property: EntityProperty): string =>
      `= any(array(select ${columnOf(property)} from ${name}))`;
    for (const held of part.table.children) {
      const select = selectChildren(work, held, among(part.table.key));
      await this.#add({ table: held.table, select, isOrdered: true, held });
    }
    for (const relation of part.table.columns) {
      if (!this.#habits.followed.has(relation) || this.#followed.has(relation)) continue;
      this.#followed.add(relation);
      const table = Table.of(relation.targetMeta!, work.root);
      const visible = await this.#visible(table).catch(() => undefined);
      // A filter that is a function may throw, read in its turn, or answer otherwise later.
      if (visible === undefined) continue;
      const where = `e.${columnOf(table.key)} ${among(relation)}${visible}`;
      await this.#add({
        table,
        select: `select ${table.selection} from ${table.nameIn(work)} e where ${where}`,
        isOrdered: false,
      });
    }
  }

  async #visible(table: Table): Promise<string> {
    const work = this.#work;
    const filter = await withFilters(work, table, {}, { filters: FIXED_FILTERS_ONLY });
    return filter ? ` and ${conditionSql(work, table, filter, this.#parameters)}` : '';
  }
}
