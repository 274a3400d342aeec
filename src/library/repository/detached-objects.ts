import { Collection, type EntityMetadata, type Platform } from '@mikro-orm/core';
import type { Entity } from '../unit-of-work/entity-state.js';
import type { Row } from '../unit-of-work/postgres-client.js';
import type { ChildRows, Objects } from './objects.js';
import { rowMapperOf, type References } from './row-mapper.js';
import type { Table } from './table.js';

const prototypes = new WeakMap<EntityMetadata, object>();

/** The class's prototype, with the ORM's change-tracking setters covered up. */
function prototypeOf(meta: EntityMetadata): object {
  let prototype = prototypes.get(meta);
  if (!prototype) {
    const plain = meta.props.map(
      ({ name }) => [name, { value: undefined, writable: true }] as const,
    );
    prototype = Object.create(meta.class.prototype as object, Object.fromEntries(plain)) as object;
    prototypes.set(meta, prototype);
  }
  return prototype;
}

/**
 * A query's aggregates: instances of their classes that the ORM does not track. A query can't
 * write, and tracking is most of what reading a row costs.
 */
export class DetachedObjects implements Objects, References {
  readonly #platform: Platform;
  readonly #byType = new Map<EntityMetadata, Map<string, Entity>>();
  readonly #loaded = new Set<object | undefined>();

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  peek(table: Table, key: string): object | undefined {
    const object = this.#byType.get(table.meta)?.get(key);
    return this.#loaded.has(object) ? object : undefined;
  }

  knows(): boolean {
    return false;
  }

  build(table: Table, row: Row, children: ChildRows): object {
    const object = this.reference(table.meta, row[table.key.fieldNames[0]!]);
    if (this.#loaded.has(object)) return object;
    this.#loaded.add(object);
    rowMapperOf(table, this.#platform)(object, row, this);
    for (const held of table.children) {
      const rows = children.get(held)?.get(table.keyOfRow(row)) ?? [];
      const items = rows.map((child) => this.build(held.table, child, children));
      object[held.relation.name] = new Collection(object, items);
    }
    return object;
  }

  /** Has its class and key at once, and the rest when its row is read. */
  reference(meta: EntityMetadata, key: unknown): Entity {
    let objects = this.#byType.get(meta);
    if (!objects) this.#byType.set(meta, (objects = new Map<string, Entity>()));
    let object = objects.get(String(key));
    if (!object) {
      object = Object.create(prototypeOf(meta)) as Entity;
      object[meta.primaryKeys[0]!] = key;
      objects.set(String(key), object);
    }
    return object;
  }
}
