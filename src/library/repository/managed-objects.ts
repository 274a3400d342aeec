import type { Collection } from '@mikro-orm/core';
import { isNew, stateOf, type Entity } from '../unit-of-work/entity-state.js';
import { nameOf } from '../unit-of-work/mikro-orm.js';
import type { Row } from '../unit-of-work/postgres-client.js';
import type { Work } from '../unit-of-work/work.js';
import type { ChildRows, Objects } from './objects.js';
import { assignedTo } from './roots.js';
import type { Table } from './table.js';
import { hasUnflushedChanges } from './versions.js';

/** Aggregates in the ORM's identity map, shared with code that uses `em`. */
export class ManagedObjects implements Objects {
  readonly #work: Work;
  /** How many direct writes there had been when each aggregate was last read. */
  readonly #readAfter = new Map<object, number>();

  constructor(work: Work) {
    this.#work = work;
  }

  inMemory(table: Table, key: string): Entity | undefined {
    const { em } = this.#work;
    const schema = em.getDriver().getSchemaName(table.meta, { schema: em.schema });
    return em.getUnitOfWork().getById<Entity>(nameOf(table.meta), key as never, schema);
  }

  peek(table: Table, key: string): object | null | undefined {
    const entity = this.inMemory(table, key);
    if (!entity || !isWhole(table, entity)) return undefined;
    if (this.#work.em.getUnitOfWork().getRemoveStack().has(entity)) return null;
    return this.isStale(entity) ? undefined : entity;
  }

  knows(table: Table, key: string): boolean {
    return this.inMemory(table, key) !== undefined;
  }

  isStale(entity: object): boolean {
    return !isNew(entity) && (this.#readAfter.get(entity) ?? 0) !== this.#work.directWrites;
  }

  markRead(entity: object): void {
    this.#readAfter.set(entity, this.#work.directWrites);
  }

  build(table: Table, row: Row, children: ChildRows, reload: boolean): object {
    const known = this.inMemory(table, table.keyOfRow(row));
    const wanted =
      known !== undefined && stateOf(known).__initialized && (reload || this.isStale(known));
    // Parallel code may have changed it while we waited. The version check then has the last word.
    const refresh = wanted && !hasUnflushedChanges(this.#work.em, table, known);
    const entity = this.#hydrate(table, row, children, refresh);
    this.markRead(entity);
    return entity;
  }

  #hydrate(table: Table, row: Row, children: ChildRows, refresh: boolean): Entity {
    const { em } = this.#work;
    const key = table.keyOfRow(row);
    let entity = this.inMemory(table, key);
    if (refresh || !entity || !stateOf(entity).__initialized) {
      const data = em.getDriver().mapResult(row, table.meta)!;
      const options = { merge: true, convertCustomTypes: true, refresh, schema: em.schema };
      const assigned = entity && !stateOf(entity).__initialized ? assignedTo(entity) : {};
      entity = em.getEntityFactory().create<Entity>(nameOf(table.meta), data, options);
      Object.assign(entity, assigned);
    }
    for (const held of table.children) {
      const collection = entity[held.relation.name] as Collection<Entity>;
      if (collection.isInitialized() && !refresh) continue;
      const rows = children.get(held)?.get(key) ?? [];
      collection.hydrate(rows.map((child) => this.#hydrate(held.table, child, children, refresh)));
    }
    return entity;
  }
}

function isWhole(table: Table, entity: Entity): boolean {
  return (
    stateOf(entity).__initialized &&
    table.children.every(({ relation, table: childTable }) => {
      const collection = entity[relation.name] as Collection<Entity>;
      return (
        collection.isInitialized() &&
        collection.getItems().every((child) => isWhole(childTable, child))
      );
    })
  );
}
