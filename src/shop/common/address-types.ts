import { IsOptional } from 'class-validator';
import { Field, InputType, ObjectType } from 'type-graphql';
import type { AddressFields } from './address.js';
import { Text, TextUpTo } from './rules.js';

@ObjectType('Address', { description: 'A postal address.', simpleResolvers: true })
export class AddressType implements AddressFields {
  @Field(() => String) street!: string;
  @Field(() => String) city!: string;
  @Field(() => String, { nullable: true, description: 'The state, province or county.' })
  region!: string | null;
  @Field(() => String, { nullable: true }) postalCode!: string | null;
  @Field(() => String) country!: string;
}

@InputType({ description: 'A whole address. It replaces the old one.' })
export class AddressInput implements AddressFields {
  @Field(() => String) @Text(200) street!: string;
  @Field(() => String) @Text(100) city!: string;
  @Field(() => String, { nullable: true }) @IsOptional() @TextUpTo(100) region?: string | null;
  @Field(() => String, { nullable: true }) @IsOptional() @TextUpTo(20) postalCode?: string | null;
  @Field(() => String) @Text(100) country!: string;
}
