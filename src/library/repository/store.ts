import type { Row, Statement } from '../unit-of-work/postgres-client.js';
import { nameOf } from '../unit-of-work/mikro-orm.js';
import type { UnitOfWork } from '../unit-of-work/unit-of-work.js';
import { Work } from '../unit-of-work/work.js';
import type { AggregateRoot } from './aggregate-root.js';
import { Batcher } from './batcher.js';
import { byParent, selectChildren } from './children.js';
import { conditionSql, Parameters, withFilters } from './conditions.js';
import { DetachedObjects } from './detached-objects.js';
import { ManagedObjects } from './managed-objects.js';
import type { Objects } from './objects.js';
import { ReadAhead } from './read-ahead.js';
import { columnOf, Table, type Children } from './table.js';
import { hasUnflushedChanges } from './versions.js';

/** A unit of work's stores, and the objects that they share. */
export class Stores {
  readonly work: Work;
  readonly managed: ManagedObjects;
  readonly #detached: DetachedObjects;
  readonly #stores = new Map<Table, Store>();

  constructor(uow: UnitOfWork) {
    this.work = Work.of(uow);
    this.managed = new ManagedObjects(this.work);
    this.#detached = new DetachedObjects(this.work);
  }

  of(table: Table): Store {
    let store = this.#stores.get(table);
    if (!store) this.#stores.set(table, (store = new Store(this, table)));
    return store;
  }

  objectsOf(table: Table): Objects {
    const { mode } = this.work.job.settings;
    // With no snapshot, nothing that was read before can be trusted.
    if (mode === 'manual') return new DetachedObjects(this.work);
    return mode === 'read' && table.isPlain ? this.#detached : this.managed;
  }
}

/** Reads one aggregate type's rows and gives them back as whole aggregates. */
export class Store {
  readonly work: Work;
  readonly table: Table;
  readonly managed: ManagedObjects;
  /** `"table" e`. */
  readonly from: string;
  /** The highest key that this attempt has locked. */
  highestLocked?: string;
  readonly #stores: Stores;
  readonly #byKey: Batcher<string, AggregateRoot | null>;

  constructor(stores: Stores, table: Table) {
    this.work = stores.work;
    this.table = table;
    this.managed = stores.managed;
    this.from = `${table.nameIn(this.work)} e`;
    this.#stores = stores;
    this.#byKey = new Batcher(this.work, (keys) => this.#findAll(keys));
  }

  peek(key: string): AggregateRoot | null | undefined {
    return this.#stores.objectsOf(this.table).peek(this.table, key) as
      AggregateRoot | null | undefined;
  }

  /** By canonical key, batched. It respects the ORM's filters, and includes the soft-deleted. */
  find(key: string): Promise<AggregateRoot | null> {
    return this.#byKey.load(key);
  }

  async #findAll(keys: readonly string[]): Promise<(AggregateRoot | null)[]> {
    const filter = await this.filter();
    const found = new Map<string, AggregateRoot | null | undefined>();
    // Only PostgreSQL can tell whether a row passes a filter.
    for (const key of keys) found.set(key, filter ? undefined : this.peek(key));
    const missing = [...found.keys()].filter((key) => found.get(key) === undefined);
    if (missing.length > 0) {
      const rows = await this.rowsByKey(missing, filter, '');
      for (const each of await this.aggregates(rows, false))
        if (each) found.set(this.table.keyOf(each), each);
    }
    return keys.map((key) => found.get(key) ?? null);
  }

  filter(where: object = {}): Promise<object | undefined> {
    return withFilters(this.work, this.table, where);
  }

  /** Flushes only if these very rows, or a filter on them, could be affected. */
  async rowsByKey(keys: string[], filter: object | undefined, suffix: string): Promise<Row[]> {
    const { work, table } = this;
    const parameters = new Parameters();
    const conditions = [`e.${columnOf(table.key)} ${parameters.among(keys)}`];
    if (filter) conditions.push(conditionSql(work, table, filter, parameters));
    const selection = table.isPlain
      ? table.selection
      : `${table.selection}, e.${columnOf(table.property('storedVersion')!)}`;
    const text = `select ${selection} from ${this.from} where ${conditions.join(' and ')}${suffix}`;
    if (!work.readOnly && keys.some((key) => this.#isChanged(key))) await work.flusher.flush();
    else if (!parameters.recurs) await work.flusher.flushFor(text);
    const { values, recurs: prepare } = parameters;
    return this.#read({ text, values, prepare, brief: keys.length === 1 });
  }

  #isChanged(key: string): boolean {
    const entity = this.managed.inMemory(this.table, key);
    if (!entity) return false;
    const { em } = this.work;
    return (
      em.getUnitOfWork().getRemoveStack().has(entity) || hasUnflushedChanges(em, this.table, entity)
    );
  }

  /** The SQL for `where`, the ORM's filters and soft deletion together. */
  async visible(where: object | undefined, parameters: Parameters): Promise<string> {
    const { work, table } = this;
    const filter = await this.filter(where);
    const conditions = filter ? [conditionSql(work, table, filter, parameters)] : [];
    if (table.isSoftDeletable)
      conditions.push(`e.${columnOf(table.property('deletedAt')!)} is null`);
    return conditions.join(' and ') || 'true';
  }

  /** For a statement that selects the table's `selection`. */
  async rows(statement: Statement): Promise<Row[]> {
    if (!this.work.readOnly) await this.work.flusher.flushFor(statement.text);
    return this.#read(statement);
  }

  async #read(statement: Statement): Promise<Row[]> {
    const { work, table } = this;
    const { habits } = work.job.settings;
    const objects = this.#stores.objectsOf(table);
    if (!habits || !(objects instanceof DetachedObjects) || !ReadAhead.isWorthIt(habits, table))
      return (await work.query(statement)).rows;
    const ahead = await new ReadAhead(work, habits).read(table, statement, objects);
    if (ahead) return ahead;
    const { rows } = await work.query(statement);
    habits.stopReadingAhead();
    return rows;
  }

  /** One for each row, in order. Undefined where another transaction has just removed the row. */
  async aggregates(rows: Row[], reload: boolean): Promise<(AggregateRoot | undefined)[]> {
    const { table } = this;
    const objects = this.#stores.objectsOf(table);
    const ready = rows.map((row) =>
      reload ? undefined : objects.peek(table, table.keyOfRow(row)),
    );
    const needed = rows.filter((_, n) => !ready[n]);
    if (!table.isPlain) {
      const loaded = await this.#throughOrm(
        needed.map((row) => table.keyOfRow(row)),
        reload,
      );
      return rows.map(
        (row, n) => (ready[n] ?? loaded.get(table.keyOfRow(row))) as AggregateRoot | undefined,
      );
    }
    // All rows first and then all objects, so that parallel code never meets half an aggregate.
    const children = new Map<Children, Map<string, Row[]>>();
    if (table.children.length > 0 && needed.length > 0)
      await this.#readChildren(table, needed, objects, children);
    return rows.map(
      (row, n) => (ready[n] ?? objects.build(table, row, children, reload)) as AggregateRoot,
    );
  }

  async #readChildren(
    table: Table,
    parents: Row[],
    objects: Objects,
    into: Map<Children, Map<string, Row[]>>,
  ): Promise<void> {
    const keys = parents.map((row) => table.keyOfRow(row));
    const reads = table.children.map(async (held) => {
      const child = held.table;
      const parameters = new Parameters();
      const text = selectChildren(this.work, held, parameters.among(keys));
      if (keys.some((key) => objects.knows(table, key))) await this.work.flusher.flushFor(text);
      const { rows } = await this.work.query(parameters.statement(text));
      into.set(held, byParent(held, rows));
      if (child.children.length > 0 && rows.length > 0)
        await this.#readChildren(child, rows, objects, into);
    });
    await Promise.all(reads);
  }

  async #throughOrm(keys: string[], reload: boolean): Promise<Map<string, object>> {
    if (keys.length === 0) return new Map();
    const { work, table, managed } = this;
    const refresh = reload || work.directWrites > 0 || work.job.settings.mode === 'manual';
    const options = { filters: false, refresh, populate: childPaths(table) as never[] };
    const entities = await work.em.find<object>(nameOf(table.meta), keys as never, options);
    for (const entity of entities) managed.markRead(entity);
    return new Map(entities.map((entity) => [table.keyOf(entity), entity]));
  }
}

function childPaths(table: Table): string[] {
  return table.children.flatMap(({ relation: { name }, table: child }) => [
    name,
    ...(child === table ? [] : childPaths(child)).map((path) => `${name}.${path}`),
  ]);
}
