import { Utils, type EntityProperty, type MetadataStorage } from '@mikro-orm/core';
import {
  defaultFieldResolver,
  isObjectType,
  type GraphQLFieldResolver,
  type GraphQLSchema,
} from 'graphql';
import { hasUnflushedRow, isNew, stateOf, type Entity } from '../unit-of-work/entity-state.js';
import { allMetadata } from '../unit-of-work/mikro-orm.js';
import { attemptOf } from './attempt.js';

type Resolver = GraphQLFieldResolver<unknown, object>;

const instrumented = new WeakMap<object, Set<string>>();

/**
 * Wraps root fields, and fields named like a value that only a flush provides. All others keep their
 * resolvers, and a context without a unit of work passes straight through.
 */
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
  const rootTypes = [schema.getQueryType(), schema.getMutationType()];
  for (const type of Object.values(schema.getTypeMap())) {
    if (!isObjectType(type) || type.name.startsWith('__')) continue;
    const done = instrumented.get(type) ?? new Set();
    instrumented.set(type, done);
    for (const field of Object.values(type.getFields())) {
      const wrap = rootTypes.includes(type)
        ? asRootField
        : generated.has(field.name) && flushingFirst;
      if (!wrap || done.has(field.name)) continue;
      done.add(field.name);
      field.resolve = wrap((field.resolve as Resolver | undefined) ?? fallback);
    }
  }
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
