/** An order for a list. The key breaks ties, and nulls come last in both directions. */
export interface Sort {
  /** A property, `embedded.property`, or `relation.property` for a related aggregate's. */
  readonly by: string;
  /** Default: `ASC`. */
  readonly direction?: 'ASC' | 'DESC' | null;
}

/** Which part of a list to return, as a GraphQL connection's arguments give it. */
export interface PageArguments {
  /** How many from the start, at most 500. Default: 20. */
  readonly first?: number | null;
  /** Only rows after this cursor. */
  readonly after?: string | null;
  /** How many from the end, at most 500. */
  readonly last?: number | null;
  /** Only rows before this cursor. */
  readonly before?: string | null;
  /** How many to skip, from the end if `last` is given. */
  readonly offset?: number | null;
}

/** Part of a list, in the shape of a GraphQL connection. */
export interface Page<E> {
  readonly nodes: readonly E[];
  readonly edges: readonly { readonly cursor: string; readonly node: E }[];
  readonly pageInfo: {
    readonly hasNextPage: boolean;
    readonly hasPreviousPage: boolean;
    readonly startCursor: string | null;
    readonly endCursor: string | null;
  };
  /** The length of the whole list. It costs a statement when it is first called. */
  totalCount(): Promise<number>;
}
