import type { EntitySchema, MigrationObject } from '@mikro-orm/core';
import type { EntityManager } from '@mikro-orm/postgresql';
import type { EventListener, Service } from 'graphql-unit-of-work';
import type { ClassType } from 'type-graphql';

/** A part of the shop. Repositories and services need no listing: `uow.get` makes them on demand. */
export interface ShopModule {
  readonly entities?: readonly EntitySchema[];
  /** Each runs once for each database, in the order of the modules. */
  readonly migrations?: readonly MigrationObject[];
  /** type-graphql resolver classes. Mark what customers may not use with `@Authorized()`. */
  readonly resolvers?: readonly ClassType[];
  /** Domain event handlers and subscribers. */
  readonly listeners?: readonly EventListener[];
  /** Pairs of a repository or service and the subclass to use in its place. */
  readonly replace?: readonly (readonly [Service<unknown>, Service<unknown>])[];
  /** Adds the ORM filters that hide other customers' rows from this one. */
  readonly restrictToCustomer?: (em: EntityManager, customerId: string) => void;
}
