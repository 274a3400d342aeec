import { deepStrictEqual, ok } from 'node:assert/strict';
import { wrap } from '@mikro-orm/core';
import { Note } from './model-entities.js';

export const TAGS = [1, 2, 3];

/** What the database holds before each operation. */
export function startingModel({ linked }) {
  const parent = (amount, tags) => ({ amount, marks: [], tags: linked ? tags : [] });
  return {
    parents: { 1: parent(10, [1, 2]), 2: parent(20, [2]), 3: parent(30, []) },
    children: {
      4: { parent: 1, amount: 40 },
      5: { parent: 1, amount: 50 },
      6: { parent: 2, amount: 60 },
    },
    notes: [],
    hooks: [],
    /** The parents that a step has changed, even if a later one changed them back. */
    touched: {},
    // Part of the model, so that a key or value which a failed block used is used again.
    next: 100,
  };
}

export const idsOf = (rows) => Object.keys(rows).map(Number);
export const childrenOf = (model, id) =>
  idsOf(model.children).filter((child) => model.children[child].parent === id);

/** Model values compare as JSON: the ORM's arrays and objects may come from another realm. */
export function same(actual, expected, what) {
  const plain = (value) => JSON.parse(JSON.stringify({ [what]: value }));
  deepStrictEqual(plain(actual), plain(expected));
}

const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const idsIn = (collection) => sorted(collection.getItems().map(({ id }) => id));

/** One operation, applied to the unit of work and to the model side by side. */
export class Run {
  hooksRun = [];
  /** Objects of the starting rows. They must stay good whichever block loaded them. */
  #loaded = new Map();
  #created = new Map();

  constructor(family) {
    this.family = family;
    this.model = startingModel(family);
  }

  /** Returns what takes the model back to this moment. */
  checkpoint() {
    const [model, created] = [structuredClone(this.model), new Map(this.#created)];
    return () => {
      this.model = model;
      this.#created = created;
    };
  }

  created(entity) {
    this.#created.set(entity.id, entity);
    return entity;
  }

  held(id) {
    return this.#created.get(id) ?? this.#loaded.get(id);
  }

  isLoaded(id) {
    return this.held(id) !== undefined && wrap(this.held(id)).isInitialized();
  }

  hold(entity) {
    if (!this.held(entity.id)) this.#loaded.set(entity.id, entity);
    ok(this.held(entity.id) === entity, `Row ${entity.id} has two objects.`);
    return entity;
  }

  async load(id) {
    const { aggregate, Parent, Parents } = this.family;
    const { uow } = this;
    return this.hold(
      await (aggregate ? uow.get(Parents).get(id) : uow.em.findOneOrFail(Parent, id)),
    );
  }

  /** Prefers the object in hand, as code that loaded it earlier would. */
  async parent(id) {
    return this.isLoaded(id) ? this.held(id) : this.load(id);
  }

  async child(id) {
    const parent = await this.parent(this.model.children[id].parent);
    return this.hold((await parent.children.loadItems()).find((child) => child.id === id));
  }

  /** Compares whatever is loaded with the model. It sends no SQL, so it causes no flush. */
  checkMemory() {
    const { model } = this;
    const loaded = (id) => this.isLoaded(id);
    for (const id of idsOf(model.parents).filter(loaded)) {
      const [{ amount, details, children, tags }, expected] = [this.held(id), model.parents[id]];
      same([amount, details.marks], [expected.amount, expected.marks], `parent ${id}`);
      if (children.isInitialized())
        same(idsIn(children), childrenOf(model, id), `children of ${id}`);
      if (tags?.isInitialized()) same(idsIn(tags), expected.tags, `tags of ${id}`);
    }
    for (const id of idsOf(model.children).filter(loaded)) {
      const [{ parent, amount }, expected] = [this.held(id), model.children[id]];
      same(amount, expected.amount, `child ${id}`);
      // The ORM calls a reference loaded once a change to it has been flushed.
      if (parent !== undefined) same(parent.id, expected.parent, `parent of ${id}`);
    }
  }
}

/** The family's rows in the model's shape, by plain SQL. */
export async function readRows(em, { name, linked }) {
  const parents = await em.execute(`select * from ${name}_parents`);
  const children = await em.execute(`select * from ${name}_children`);
  const links = linked ? await em.execute(`select * from ${name}_links order by tag_id`) : [];
  const notes = await em.execute('select id from notes order by id');
  const tagsOf = (id) => links.filter((link) => link.parent_id === id).map((link) => link.tag_id);
  const byId = (rows, shape) => Object.fromEntries(rows.map((row) => [row.id, shape(row)]));
  return {
    parents: byId(parents, ({ id, amount, details }) => ({ amount, ...details, tags: tagsOf(id) })),
    children: byId(children, (row) => ({ parent: row.parent_id, amount: row.amount })),
    notes: notes.map(({ id }) => id),
  };
}

export const rowsOf = ({ parents, children, notes }) => ({ parents, children, notes });

/** A step on the `n`th of the rows that exist. It does nothing if there are none. */
const onRow = (table, step) => (run, n, m) => {
  const ids = idsOf(run.model[table]);
  return ids.length > 0 ? step(run, ids[n % ids.length], m) : undefined;
};

/** Each takes the run and two small random numbers. */
export const steps = {
  createParent(run) {
    const { model, uow, family } = run;
    const id = model.next++;
    const parent = run.created(new family.Parent(id, id));
    if (family.aggregate) uow.get(family.Parents).add(parent);
    else uow.em.persist(parent);
    model.parents[id] = { amount: id, marks: [], tags: [] };
  },
  changeParent: onRow('parents', async (run, id) => {
    (await run.parent(id)).amount = run.model.parents[id].amount = run.model.next++;
    run.model.touched[id] = true;
  }),
  changeJsonInPlace: onRow('parents', async (run, id, mark) => {
    (await run.parent(id)).details.marks.push(mark);
    run.model.parents[id].marks.push(mark);
    run.model.touched[id] = true;
  }),
  deleteParent: onRow('parents', async (run, id) => {
    const parent = await run.parent(id);
    await parent.children.load();
    run.uow.em.remove(parent);
    for (const child of childrenOf(run.model, id)) delete run.model.children[child];
    delete run.model.parents[id];
  }),

  addChild: onRow('parents', async (run, parent) => {
    const id = run.model.next++;
    (await run.parent(parent)).children.add(run.created(new run.family.Child(id, id)));
    run.model.children[id] = { parent, amount: id };
    run.model.touched[parent] = true;
  }),
  changeChild: onRow('children', async (run, id) => {
    (await run.child(id)).amount = run.model.children[id].amount = run.model.next++;
    run.model.touched[run.model.children[id].parent] = true;
  }),
  changeChildUnloaded: onRow('children', (run, id) => {
    const child = run.hold(run.held(id) ?? run.uow.em.getReference(run.family.Child, id));
    child.amount = run.model.children[id].amount = run.model.next++;
    run.model.touched[run.model.children[id].parent] = true;
  }),
  moveChild: onRow('children', async (run, id, n) => {
    const { model } = run;
    const [from, to] = [
      model.children[id].parent,
      idsOf(model.parents)[n % idsOf(model.parents).length],
    ];
    // An aggregate's children stay with their root.
    if (from === to || run.family.aggregate) return;
    const child = await run.child(id);
    (await run.parent(to)).children.add(child);
    model.children[id].parent = to;
  }),
  removeChild: onRow('children', async (run, id) => {
    const { parent } = run.model.children[id];
    const child = await run.child(id);
    run.held(parent).children.remove(child);
    delete run.model.children[id];
    run.model.touched[parent] = true;
  }),

  toggleLink: onRow('parents', async (run, id, n) => {
    if (!run.family.linked) return;
    const [expected, tagId] = [run.model.parents[id], TAGS[n % TAGS.length]];
    const tags = await (await run.parent(id)).tags.load();
    const tag = run.uow.em.getReference(run.family.Tag, tagId);
    if (expected.tags.includes(tagId)) {
      tags.remove(tag);
      expected.tags = expected.tags.filter((each) => each !== tagId);
    } else {
      tags.add(tag);
      expected.tags = sorted([...expected.tags, tagId]);
    }
    run.model.touched[id] = true;
  }),
  loadLinksFromTag: async (run, n) => {
    if (!run.family.linked) return;
    const id = TAGS[n % TAGS.length];
    const { parents } = await run.uow.em.findOneOrFail(run.family.Tag, id);
    const expected = idsOf(run.model.parents).filter((p) => run.model.parents[p].tags.includes(id));
    same(idsIn(await parents.load()), expected, `parents of tag ${id}`);
  },

  takeReference: onRow('parents', (run, id) => {
    run.hold(run.held(id) ?? run.uow.em.getReference(run.family.Parent, id));
  }),
  loadParent: onRow('parents', (run, id) => run.load(id)),
  loadChildAlone: onRow('children', async (run, id) => {
    run.hold(run.hold(await run.uow.em.findOneOrFail(run.family.Child, id)).parent);
  }),
  async loadEverything(run) {
    const populate = run.family.linked ? ['children', 'tags'] : ['children'];
    const parents = await run.uow.em.find(run.family.Parent, {}, { populate });
    for (const parent of parents) for (const each of [parent, ...parent.children]) run.hold(each);
    same(sorted(parents.map(({ id }) => id)), idsOf(run.model.parents), 'parents');
  },
  async readBySql(run) {
    same(await readRows(run.uow.em, run.family), rowsOf(run.model), 'rows');
  },
  readVersions(run) {
    if (!run.family.aggregate) return;
    for (const id of idsOf(run.model.parents).filter((id) => run.isLoaded(id))) {
      const { version } = run.held(id);
      ok(versionsAllowed(run, id).includes(version), `Parent ${id} is at version ${version}.`);
    }
  },

  async insertBySql({ model, uow }) {
    model.notes.push(model.next++);
    await uow.em.execute('insert into notes (id) values (?)', [model.notes.at(-1)]);
  },
  addHooks({ model, uow, hooksRun }) {
    const id = model.next++;
    model.hooks.push(id);
    for (const kind of ['beforeCommit', 'afterCommit', 'afterRollback']) {
      uow[kind](() => hooksRun.push(`${kind} ${id}`));
    }
  },
};

/** Exactly one more if it changed. Changes that cancel out may count or not. */
export function versionsAllowed({ family, model }, id) {
  const start = startingModel(family);
  if (!start.parents[id] || !model.touched[id]) return [1];
  const stateIn = (each) =>
    JSON.stringify([each.parents[id], childrenOf(each, id).map((n) => [n, each.children[n]])]);
  return stateIn(start) === stateIn(model) ? [1, 2] : [2];
}

export class PlannedFailure extends Error {}

const DUPLICATE = 'insert into notes (id) values (1), (1)';

/** The ways in which a block can fail. */
export const failures = {
  throws() {
    throw new PlannedFailure();
  },
  sqlError: ({ em }) => em.execute(DUPLICATE),
  caughtSqlError: ({ em }) => em.execute(DUPLICATE).catch(() => {}),
  errorAtFlush: ({ em }) => void em.persist(new Note(-1)),
};

/** Whether one of `failures` is the cause. */
export const isPlanned = (error) =>
  error instanceof PlannedFailure || /notes_(pkey|positive)/.test(error.message);
