import type { ChangeSet, EntityMetadata, EntityProperty } from '@mikro-orm/core';
import { stateOf, type Entity } from '../unit-of-work/entity-state.js';
import { override } from '../unit-of-work/override.js';
import type { Work } from '../unit-of-work/work.js';
import { isColumnValue, Parameters } from './conditions.js';
import { columnOf, heldBy, isAggregate, Table } from './table.js';

/** The protocol counts a statement's values in 16 bits. */
const MAX_VALUES = 30_000;
/** Each number of rows is another statement, so only the common ones are worth keeping. */
const MAX_PREPARED_ROWS = 10;

export function queueInsert(
  work: Work,
  table: Table,
  columns: readonly EntityProperty[],
  rows: readonly Entity[],
): void {
  const into = `insert into ${table.nameIn(work)} (${columns.map(columnOf).join(', ')}) values `;
  const perStatement = Math.floor(MAX_VALUES / columns.length);
  for (let start = 0; start < rows.length; start += perStatement) {
    const parameters = new Parameters();
    const tuples = rows
      .slice(start, start + perStatement)
      .map((row) => `(${columns.map(({ name }) => parameters.add(row[name])).join(', ')})`);
    parameters.recurs = tuples.length <= MAX_PREPARED_ROWS;
    work.transaction.queue(parameters.statement(into + tuples.join(', ')));
  }
}

/**
 * The ORM waits for each table's statement before it sends the next. An aggregate's writes have
 * nothing to read back, and their versions are checked beforehand, so a whole flush can travel as
 * one round trip of prepared statements. Anything else still goes the ORM's way, in order.
 */
export function batchAggregateWrites(work: Work): void {
  const { em } = work;
  const persister = em.getUnitOfWork().getChangeSetPersister();

  const plainTable = (changeSets: ChangeSet<Entity>[]): Table | undefined => {
    const meta = changeSets[0]!.meta as EntityMetadata;
    if (!isAggregate(meta) && !heldBy(meta, em)) return undefined;
    const table = Table.of(meta, em);
    const schema = schemaOf(meta, em.schema);
    const isPlain = ({ entity, payload, schema: own }: ChangeSet<Entity>): boolean =>
      entity[table.key.name] != null &&
      schemaOf(meta, own) === schema &&
      table.columns.every(({ name }) => isColumnValue(payload[name]));
    return table.isPlain && changeSets.every(isPlain) ? table : undefined;
  };
  const schemaOf = (meta: EntityMetadata, schema?: string): string | undefined =>
    em.getDriver().getSchemaName(meta, { schema });

  override(persister, 'executeInserts', (executeInserts) => async (all, ...rest) => {
    const changeSets = all as unknown as ChangeSet<Entity>[];
    const table = plainTable(changeSets);
    const rows = changeSets.map(({ payload }) => payload as Entity);
    const isMissing = ({ name, nullable, defaultRaw }: EntityProperty): boolean =>
      (!nullable || defaultRaw !== undefined) && rows.some((row) => row[name] === undefined);
    if (!table || table.columns.some(isMissing)) return executeInserts(all, ...rest);
    queueInsert(work, table, table.columns, rows);
    for (const changeSet of changeSets) {
      const __schema = schemaOf(table.meta, em.schema);
      Object.assign(stateOf(changeSet.entity), { __initialized: true, __managed: true, __schema });
      changeSet.persisted = true;
    }
  });

  override(persister, 'executeUpdates', (executeUpdates) => async (all, ...rest) => {
    const changeSets = all as unknown as ChangeSet<Entity>[];
    const table = plainTable(changeSets);
    if (!table) return executeUpdates(all, ...rest);
    for (const changeSet of changeSets) {
      const parameters = new Parameters();
      const assignments = table.columns
        .filter(({ name }) => name in changeSet.payload)
        .map((column) => `${columnOf(column)} = ${parameters.add(changeSet.payload[column.name])}`);
      const where = `${columnOf(table.key)} = ${parameters.add(changeSet.getPrimaryKey())}`;
      const text = `update ${table.nameIn(work)} set ${assignments.join(', ')} where ${where}`;
      if (assignments.length > 0) work.transaction.queue(parameters.statement(text));
      changeSet.persisted = true;
    }
  });
}
