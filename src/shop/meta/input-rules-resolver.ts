import type { GraphQLResolveInfo } from 'graphql';
import { CodedError } from 'graphql-unit-of-work';
import { inputRules, type InputFieldRules } from 'graphql-unit-of-work/type-graphql';
import { Arg, Field, Info, Int, ObjectType, Query, Resolver } from 'type-graphql';
import { Decimal } from '../common/scalars.js';

@ObjectType({ description: 'What the server accepts in one input field. A null is no limit.' })
class FieldRules {
  @Field(() => String, { description: 'Such as `code`, `address.city` or `lines.*.quantity`.' })
  field!: string;
  @Field(() => Boolean, { description: 'Whether it must be given, if the input around it is.' })
  required!: boolean;
  @Field(() => Int, { nullable: true, description: 'In characters, or items for a list.' })
  minLength?: number;
  @Field(() => Int, { nullable: true, description: 'In characters, or items for a list.' })
  maxLength?: number;
  @Field(() => Decimal, { nullable: true, description: 'Inclusive.' }) min?: string;
  @Field(() => Decimal, { nullable: true, description: 'Inclusive.' }) max?: string;
  @Field(() => String, {
    nullable: true,
    description: 'A JavaScript regular expression that must match.',
  })
  pattern?: string;
  @Field(() => String, { nullable: true, description: '`email` or `uuid`.' }) format?: string;
}

@Resolver()
export class InputRulesResolver {
  @Query(() => [FieldRules], {
    description: 'The checks on an input type, so that a form can make them before it sends.',
  })
  inputRules(
    @Arg('input', () => String, { description: 'The name of the type, such as "PlaceOrderInput".' })
    input: string,
    @Info() { schema }: GraphQLResolveInfo,
  ): InputFieldRules[] {
    const rules = inputRules(schema, input);
    if (rules) return rules;
    throw CodedError.badInput({
      field: 'input',
      message: 'must name an input type, such as PlaceOrderInput',
    });
  }
}
