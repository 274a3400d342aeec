import { Collection, type EntityMetadata, type EntityProperty } from '@mikro-orm/core';
import type { Entity } from '../unit-of-work/entity-state.js';
import { generate, literal } from '../unit-of-work/generate.js';
import type { Row } from '../unit-of-work/postgres-client.js';
import type { Work } from '../unit-of-work/work.js';
import type { ChildRows, Objects } from './objects.js';
import { rowMapperOf, type References } from './row-mapper.js';
import type { Table } from './table.js';

/** What comes with the rows of one read ahead. */
export interface Offer {
  readonly children: ChildRows;
  /** As the work had them before the read. With others, the caller may see other rows. */
  readonly viewChanges: number;
  readonly schema: string | undefined;
}

interface Slot {
  readonly object: Entity;
  isLoaded: boolean;
  /** The first reference that led here. */
  via: EntityProperty | undefined;
  /** Read ahead, and not yet asked for. */
  row: Row | undefined;
  offer: Offer | undefined;
}

/**
 * A query's aggregates: instances of their classes that the ORM does not track. A query can't
 * write, and tracking is most of what reading a row costs.
 */
export class DetachedObjects implements Objects, References {
  readonly #work: Work;
  readonly #byType = new Map<EntityMetadata, { Class: Detached; slots: Map<string, Slot> }>();

  constructor(work: Work) {
    this.#work = work;
  }

  peek(table: Table, key: string): object | undefined {
    const slot = this.#byType.get(table.meta)?.slots.get(key);
    if (!slot || slot.isLoaded) return slot?.object;
    if (slot.via) this.#work.job.settings.habits?.followed.add(slot.via);
    const { row, offer } = slot;
    return offer?.viewChanges === this.#work.viewChanges && offer.schema === this.#work.schema
      ? this.#fill(slot, table, row!, offer.children)
      : undefined;
  }

  knows(): boolean {
    return false;
  }

  build(table: Table, row: Row, children: ChildRows): object {
    const slot = this.#slot(table.meta, row[table.key.fieldNames[0]!]);
    return slot.isLoaded ? slot.object : this.#fill(slot, table, row, children);
  }

  /** Keeps rows aside, to become aggregates only if they are asked for. */
  offer(table: Table, rows: readonly Row[], offer: Offer): void {
    for (const row of rows) {
      const slot = this.#slot(table.meta, row[table.key.fieldNames[0]!]);
      slot.row = row;
      slot.offer = offer;
    }
  }

  /** Has its class and key at once, and the rest when its row is read. */
  reference(meta: EntityMetadata, key: unknown, via: EntityProperty): Entity {
    const slot = this.#slot(meta, key);
    slot.via ??= via;
    return slot.object;
  }

  #fill(slot: Slot, table: Table, row: Row, children: ChildRows): Entity {
    const { object } = slot;
    rowMapperOf(table, this.#work.root.getPlatform())(object, row, this);
    for (const held of table.children) {
      const rows = children.get(held)?.get(table.keyOfRow(row)) ?? [];
      const items = rows.map((child) => this.build(held.table, child, children));
      object[held.relation.name] = new Collection(object, items);
    }
    slot.isLoaded = true;
    return object;
  }

  #slot(meta: EntityMetadata, key: unknown): Slot {
    let type = this.#byType.get(meta);
    if (!type) this.#byType.set(meta, (type = { Class: detachedClassOf(meta), slots: new Map() }));
    const text = String(key);
    let slot = type.slots.get(text);
    if (!slot) {
      const object = new type.Class(key);
      slot = { object, isLoaded: false, via: undefined, row: undefined, offer: undefined };
      type.slots.set(text, slot);
    }
    return slot;
  }
}

type Detached = new (key: unknown) => Entity;

const classes = new WeakMap<EntityMetadata, Detached>();

/** Makes instances of the entity's class, with the ORM's change-tracking setters covered up. */
function detachedClassOf(meta: EntityMetadata): Detached {
  let Class = classes.get(meta);
  if (!Class) {
    const plain = meta.props.map(
      ({ name }) => [name, { value: undefined, writable: true }] as const,
    );
    Class = generate<Detached>(
      `function (key) { this[${literal(meta.primaryKeys[0]!)}] = key; }`,
      [],
    );
    Class.prototype = Object.create(
      meta.class.prototype as object,
      Object.fromEntries(plain),
    ) as object;
    classes.set(meta, Class);
  }
  return Class;
}
