import { Utils, type EntityProperty, type MetadataStorage } from '@mikro-orm/core';
import {
  defaultFieldResolver,
  isObjectType,
  type GraphQLField,
  type GraphQLFieldResolver,
  type GraphQLObjectType,
  type GraphQLSchema,
} from 'graphql';
import { hasUnflushedRow, isNew, stateOf, type Entity } from '../unit-of-work/entity-state.js';
import { allMetadata } from '../unit-of-work/mikro-orm.js';
import { attemptOf } from './attempt.js';

type Resolver = GraphQLFieldResolver<unknown, object>;

const instrumented = new WeakSet<object>();
/** What each of our wrappers replaced, if it does nothing for a query. */
const originals = new WeakMap<Resolver, Resolver | undefined>();

/** Wraps every field's resolver. A context without a unit of work passes straight through. */
export function instrumentSchema(
  schema: GraphQLSchema,
  metadata: MetadataStorage,
  fallback: Resolver = defaultFieldResolver,
): void {
  const generated = new Set(
    allMetadata(metadata).flatMap(({ props }) =>
      props.filter(isSetByFlush).map(({ name }) => name),
    ),
  );
  // Several servers may share the schema.
  const byServer: Resolver = (source, args, context, info) =>
    (attemptOf(context)?.fieldResolver ?? fallback)(source, args, context, info);
  const rootTypes = [schema.getQueryType(), schema.getMutationType()];
  for (const { type, field } of fieldsOf(schema)) {
    if (instrumented.has(field)) continue;
    instrumented.add(field);
    const own = field.resolve ?? byServer;
    if (rootTypes.includes(type)) {
      field.resolve = watched(asRootField(own));
    } else {
      const wrapper = watched(generated.has(field.name) ? flushingFirst(own) : own);
      originals.set(wrapper, field.resolve);
      field.resolve = wrapper;
    }
  }
}

/** Runs `block` while the schema lacks the wrappers that only a mutation needs. */
export function withoutWrappers<T>(schema: GraphQLSchema, block: () => T): T {
  const fields = fieldsOf(schema).map(({ field }) => ({ field, wrapper: field.resolve }));
  for (const { field, wrapper } of fields) {
    if (originals.has(wrapper!)) field.resolve = originals.get(wrapper!);
    // Compiled code reads a property without calling it, and a repository's page counts by a method.
    if (field.name === 'totalCount') field.resolve = wrapper;
  }
  try {
    return block();
  } finally {
    for (const { field, wrapper } of fields) field.resolve = wrapper;
  }
}

function fieldsOf(
  schema: GraphQLSchema,
): { type: GraphQLObjectType; field: GraphQLField<unknown, object> }[] {
  return Object.values(schema.getTypeMap())
    .filter(isObjectType)
    .filter(({ name }) => !name.startsWith('__'))
    .flatMap((type) => Object.values(type.getFields()).map((field) => ({ type, field })));
}

function watched(resolve: Resolver): Resolver {
  return (source, args, context, info) => {
    const attempt = attemptOf(context);
    return !attempt || attempt.work.readOnly
      ? resolve(source, args, context, info)
      : attempt.watchField(info, () => resolve(source, args, context, info));
  };
}

function asRootField(resolve: Resolver): Resolver {
  return (source, args, context, info) => {
    const attempt = info.path.prev ? undefined : attemptOf(context);
    const run = (): unknown => resolve(source, args, context, info);
    return attempt ? attempt.runRootField(String(info.path.key), run) : run();
  };
}

function flushingFirst(resolve: Resolver): Resolver {
  return (source, args, context, info) => {
    const work = attemptOf(context)?.work;
    if (work && !work.readOnly && Utils.isEntity<Entity>(source)) {
      const property = stateOf(source).__meta.properties[info.fieldName];
      const pending =
        property &&
        (changesWithEachWrite(property)
          ? hasUnflushedRow(work.em, source)
          : isSetByFlush(property) && isNew(source) && source[property.name] === undefined);
      if (pending) return work.flusher.flush().then(() => resolve(source, args, context, info));
    }
    return resolve(source, args, context, info);
  };
}

function changesWithEachWrite({ version, onUpdate, generated }: EntityProperty): boolean {
  return Boolean(version || onUpdate || generated);
}

function isSetByFlush(property: EntityProperty): boolean {
  const { autoincrement, defaultRaw, onCreate } = property;
  return (
    changesWithEachWrite(property) || Boolean(autoincrement || onCreate) || defaultRaw !== undefined
  );
}
