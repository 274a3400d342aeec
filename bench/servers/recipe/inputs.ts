import { Field, ID, InputType, Int, registerEnumType } from 'type-graphql';

const OrderSortField = { ORDERED_AT: 'orderedAt' };
const SortDirection = { ASC: 'asc', DESC: 'desc' };
registerEnumType(OrderSortField, { name: 'OrderSortField' });
registerEnumType(SortDirection, { name: 'SortDirection' });

@InputType()
export class OrderOrder {
  @Field(() => OrderSortField) field!: 'orderedAt';
  @Field(() => SortDirection) direction!: 'asc' | 'desc';
}

@InputType()
class AddressInput {
  @Field(() => String) street!: string;
  @Field(() => String) city!: string;
  @Field(() => String) country!: string;
}

@InputType()
export class CreateCustomerInput {
  @Field(() => ID) id!: string;
  @Field(() => String) code!: string;
  @Field(() => String) companyName!: string;
  @Field(() => AddressInput) address!: AddressInput;
}

@InputType()
class OrderLineInput {
  @Field(() => ID) productId!: string;
  @Field(() => Int) quantity!: number;
}

@InputType()
export class PlaceOrderInput {
  @Field(() => ID) id!: string;
  @Field(() => ID) customerId!: string;
  @Field(() => [OrderLineInput]) lines!: OrderLineInput[];
}
