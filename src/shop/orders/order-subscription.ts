import { isUUID } from 'class-validator';
import { CodedError, eventHandler } from 'graphql-unit-of-work';
import { Use } from 'graphql-unit-of-work/type-graphql';
import {
  Args,
  ArgsType,
  Field,
  ID,
  Resolver,
  Root,
  Subscription,
  type SubscribeResolverData,
} from 'type-graphql';
import { broadcast, type Message, type SubscribeContext } from '../common/broadcast.js';
import { OrderRepository } from './order-repository.js';
import { OrderType } from './order-types.js';
import { OrderEvent, type Order } from './order.js';

export const announceOrder = eventHandler(OrderEvent, ({ order }, uow) =>
  broadcast(uow, { topic: 'order', id: order.id, customerId: order.customer.id }),
);

@ArgsType()
class OrderChangedArgs {
  @Field(() => ID, {
    nullable: true,
    description: "Only this customer's orders. A customer gets only its own.",
  })
  customerId?: string | null;
}

function subscribe({
  args,
  context,
}: SubscribeResolverData<unknown, OrderChangedArgs, SubscribeContext>): Promise<
  AsyncIterable<Message>
> {
  const { caller } = context;
  const own = caller.role === 'customer' ? caller.customerId : undefined;
  const wanted = args.customerId?.toLowerCase() ?? own;
  if (wanted !== undefined && !isUUID(wanted, 'loose'))
    throw CodedError.badInput({ field: 'customerId', message: 'must be a UUID' });
  if (own && wanted !== own)
    throw new CodedError('FORBIDDEN', 'A customer may follow only its own orders.');
  return context.listen(
    ({ topic, customerId }) => topic === 'order' && (!wanted || customerId === wanted),
  );
}

@Resolver()
export class OrderSubscription {
  @Subscription(() => OrderType, {
    subscribe,
    description:
      'An order as it stands, each time a commit places or changes it. Connect to /graphql with graphql-ws.',
  })
  orderChanged(
    @Root() { id }: Message,
    @Args(() => OrderChangedArgs) _: OrderChangedArgs,
    @Use(OrderRepository) orders: OrderRepository,
  ): Promise<Order> {
    return orders.get(id!);
  }
}
