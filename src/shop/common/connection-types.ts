import type { PageArguments, Sort } from 'graphql-unit-of-work';
import {
  ArgsType,
  Field,
  InputType,
  Int,
  ObjectType,
  registerEnumType,
  type ClassType,
} from 'type-graphql';

@ObjectType({ description: 'Where a page lies in its list.', simpleResolvers: true })
class PageInfo {
  @Field(() => Boolean) hasNextPage!: boolean;
  @Field(() => Boolean) hasPreviousPage!: boolean;
  @Field(() => String, {
    nullable: true,
    description: 'Send it as `before`, with `last`, for the previous page.',
  })
  startCursor!: string | null;
  @Field(() => String, { nullable: true, description: 'Send it as `after` for the next page.' })
  endCursor!: string | null;
}

/** The GraphQL type of a repository's `Page`. */
export function connectionOf(name: string, node: ClassType): ClassType {
  @ObjectType(`${name}Edge`, {
    description: `One ${name} and its place in the list.`,
    simpleResolvers: true,
  })
  class Edge {
    @Field(() => String, { description: 'For `after` or `before`, with the same orderBy.' })
    cursor!: string;
    @Field(() => node) node!: object;
  }

  @ObjectType(`${name}Connection`, {
    description: `One page of a list of ${name} records.`,
    simpleResolvers: true,
  })
  class Connection {
    @Field(() => Int, { description: 'How many match in all. Counted only if you ask.' })
    totalCount!: number;
    @Field(() => PageInfo) pageInfo!: PageInfo;
    @Field(() => [node]) nodes!: object[];
    @Field(() => [Edge], { description: 'The nodes again, each with its cursor.' }) edges!: Edge[];
  }
  return Connection;
}

@ArgsType()
export class ForwardPageArgs implements PageArguments {
  @Field(() => Int, {
    nullable: true,
    description: 'How many to return, at most 500. Default: 20.',
  })
  first?: number | null;
  @Field(() => String, { nullable: true, description: 'Start after this cursor.' })
  after?: string | null;
}

@ArgsType()
export class PageArgs extends ForwardPageArgs {
  @Field(() => Int, {
    nullable: true,
    description: 'How many to return from the end, at most 500. Not with `first`.',
  })
  last?: number | null;
  @Field(() => String, { nullable: true, description: 'Stop before this cursor.' })
  before?: string | null;
  @Field(() => Int, {
    nullable: true,
    description: 'How many to skip, to jump to a page. Cursors are faster deep in a list.',
  })
  offset?: number | null;
}

const SortDirection = { ASC: 'ASC', DESC: 'DESC' };
registerEnumType(SortDirection, {
  name: 'SortDirection',
  description: 'Nulls come last either way.',
});

/** The GraphQL input for a repository's `Sort`, given the property behind each enum value. */
export function sortInputOf(name: string, properties: Record<string, string>): ClassType<OrderBy> {
  registerEnumType(properties, {
    name: `${name}SortField`,
    description: `What a list of ${name} records can be sorted by.`,
  });

  @InputType(`${name}Order`, {
    description: 'A sort order. Ties, and lists without one, go by id.',
  })
  class Order implements OrderBy {
    @Field(() => properties) field!: string;
    @Field(() => SortDirection, { nullable: true, description: 'Default: ASC.' })
    direction?: Sort['direction'];
  }
  return Order;
}

export interface OrderBy {
  field: string;
  direction?: Sort['direction'];
}

export function sortOf(orderBy: OrderBy | null | undefined): Sort | undefined {
  return orderBy ? { by: orderBy.field, direction: orderBy.direction } : undefined;
}
