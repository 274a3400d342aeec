import { IsOptional, isUUID, Max, Min } from 'class-validator';
import { History, type HistoryEntry } from 'graphql-unit-of-work';
import { Use } from 'graphql-unit-of-work/type-graphql';
import {
  Args,
  ArgsType,
  Authorized,
  Field,
  ID,
  Int,
  ObjectType,
  Query,
  registerEnumType,
  Resolver,
} from 'type-graphql';
import { TextUpTo } from '../common/rules.js';
import { DateTime } from '../common/scalars.js';

const ChangeAction = {
  CREATED: 'CREATED',
  UPDATED: 'UPDATED',
  DELETED: 'DELETED',
  RESTORED: 'RESTORED',
};
registerEnumType(ChangeAction, {
  name: 'ChangeAction',
  description: 'What an operation did to a record.',
});

@ObjectType({ description: 'One value before and after an operation.' })
class FieldChange {
  @Field(() => String, {
    description: 'Such as `name`, `address.city` or `lines.<line id>.quantity`.',
  })
  field!: string;
  @Field(() => String, { nullable: true }) from!: string | null;
  @Field(() => String, { nullable: true }) to!: string | null;
}

@ObjectType({ description: 'What one operation changed in one record.' })
class Change {
  @Field(() => Int, { description: 'The version that it led to.' }) version!: number;
  @Field(() => ChangeAction) action!: string;
  @Field(() => String, { description: "The `sub` of the caller's token." }) by!: string;
  @Field(() => DateTime) at!: Date;
  @Field(() => [FieldChange]) fields!: FieldChange[];
}

@ArgsType()
class HistoryArgs {
  @Field(() => ID, { description: "A customer's, product's or order's id, or a category's code." })
  @TextUpTo(40)
  id!: string;
  @Field(() => Int, {
    nullable: true,
    description: 'How many to return, at most 500. Default: 20.',
  })
  @IsOptional()
  @Min(0)
  @Max(500)
  first?: number | null;
}

@Resolver()
export class HistoryResolver {
  @Authorized()
  @Query(() => [Change], {
    description:
      'Who changed a record, and how: one entry a version, the latest first. Staff only.',
  })
  async history(
    @Args(() => HistoryArgs) { id, first }: HistoryArgs,
    @Use(History) history: History,
  ): Promise<HistoryEntry[]> {
    const limit = first ?? 20;
    const entries = await history.of(id, limit);
    // An id may come in any case, but a category's code is exact, even one that looks like an id.
    const mayBeId = entries.length === 0 && id !== id.toLowerCase() && isUUID(id, 'loose');
    return mayBeId ? history.of(id.toLowerCase(), limit) : entries;
  }
}
