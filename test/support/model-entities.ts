import { Collection, EntitySchema } from '@mikro-orm/core';
import {
  aggregateMapping,
  AggregateRoot,
  HardDeleteRepository,
  historyTable,
} from 'graphql-unit-of-work';

/** A parent with children and, if `linked`, many-to-many tags. Its tables start with `name`. */
function family(name, { aggregate, linked }) {
  class Parent extends (aggregate ? AggregateRoot : class {}) {
    constructor(id, amount) {
      super();
      Object.assign(this, { id, amount, details: { marks: [] }, children: new Collection(this) });
      if (linked) this.tags = new Collection(this);
    }
  }
  class Child {
    constructor(id, amount) {
      Object.assign(this, { id, amount });
    }
  }
  class Tag {}
  class Parents extends HardDeleteRepository {
    constructor(uow) {
      super(uow, Parent);
    }
  }
  // The ORM tells entities apart by their classes' names.
  for (const type of [Parent, Child, Tag]) {
    Object.defineProperty(type, 'name', { value: name + type.name });
  }

  const id = { type: 'integer', primary: true, autoincrement: false };
  const amount = { type: 'integer' };
  const tags = {
    kind: 'm:n',
    entity: () => Tag,
    inversedBy: 'parents',
    pivotTable: `${name}_links`,
    joinColumn: 'parent_id',
    inverseJoinColumn: 'tag_id',
  };
  const parent = {
    class: Parent,
    tableName: `${name}_parents`,
    properties: {
      id,
      amount,
      details: { type: 'json' },
      children: { kind: '1:m', entity: () => Child, mappedBy: 'parent', orphanRemoval: true },
      ...(linked && { tags }),
      ...(!aggregate && { version: { type: 'integer', version: true } }),
    },
  };
  const entities = [
    aggregate ? aggregateMapping({ ...parent, history: true }) : new EntitySchema(parent),
    new EntitySchema({
      class: Child,
      tableName: `${name}_children`,
      properties: { id, amount, parent: { kind: 'm:1', entity: () => Parent } },
    }),
    new EntitySchema({
      class: Tag,
      tableName: `${name}_tags`,
      properties: {
        id,
        ...(linked && { parents: { kind: 'm:n', entity: () => Parent, mappedBy: 'tags' } }),
      },
    }),
  ];
  return { name, aggregate, linked, Parent, Child, Tag, Parents, entities };
}

export const families = {
  'plain entities': family('plain', { aggregate: false, linked: true }),
  'an aggregate': family('simple', { aggregate: true, linked: false }),
  // A many-to-many relation makes a repository leave the reading and writing to the ORM.
  'an aggregate with links': family('linked', { aggregate: true, linked: true }),
};

export class Note {
  constructor(id) {
    this.id = id;
  }
}

export const entities = [
  ...Object.values(families).flatMap((each) => each.entities),
  new EntitySchema({
    class: Note,
    tableName: 'notes',
    properties: { id: { type: 'integer', primary: true, autoincrement: false } },
    checks: [{ name: 'notes_positive', expression: 'id > 0' }],
  }),
  historyTable(),
];
