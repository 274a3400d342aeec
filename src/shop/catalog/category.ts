import { AggregateRoot } from 'graphql-unit-of-work';

/** A group of products. */
export class Category extends AggregateRoot {
  readonly code: string;
  readonly name: string;

  constructor({ code, name }: { code: string; name: string }) {
    super();
    this.code = code;
    this.name = name;
  }
}
