import {
  Arg,
  Ctx,
  Field,
  FieldResolver,
  ID,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
  Root,
} from 'type-graphql';
import type { Context } from './context.js';
import { Customer, Order, OrderLine, Product } from './entities.js';
import { CreateCustomerInput, OrderOrder, PlaceOrderInput } from './inputs.js';
import * as sales from './sales.js';

@ObjectType()
class OrderConnection {
  @Field(() => [Order]) nodes!: Order[];
}

@Resolver()
export class RootResolver {
  @Query(() => Product, { nullable: true })
  product(@Arg('id', () => ID) id: string, @Ctx() { em }: Context) {
    return em.findOne(Product, id);
  }

  @Query(() => OrderConnection)
  async orders(
    @Arg('first', () => Int) limit: number,
    @Arg('orderBy', () => OrderOrder) { field, direction }: OrderOrder,
    @Ctx() { em }: Context,
  ) {
    const orderBy = { [field]: direction, id: direction };
    return { nodes: await em.findAll(Order, { limit, orderBy }) };
  }

  @Mutation(() => Customer)
  async createCustomer(
    @Arg('input', () => CreateCustomerInput) input: CreateCustomerInput,
    @Ctx() { em }: Context,
  ) {
    const customer = sales.createCustomer(em, input);
    await em.flush();
    return customer;
  }

  // `transactional` flushes before it commits.
  @Mutation(() => Order)
  placeOrder(@Arg('input', () => PlaceOrderInput) input: PlaceOrderInput, @Ctx() { em }: Context) {
    return em.transactional((inner) => sales.placeOrder(inner, input));
  }

  @Mutation(() => Product)
  adjustStock(
    @Arg('productId', () => ID) productId: string,
    @Arg('delta', () => Int) delta: number,
    @Ctx() { em }: Context,
  ) {
    // A clear identity map, or a product that an earlier field loaded would keep its stale stock.
    return em.transactional((inner) => sales.adjustStock(inner, productId, delta), { clear: true });
  }
}

@Resolver(() => Order)
export class OrderResolver {
  @FieldResolver(() => Customer)
  customer(@Root() order: Order, @Ctx() { customers }: Context) {
    return customers.load(order.customer.id);
  }

  @FieldResolver(() => [OrderLine])
  lines(@Root() order: Order, @Ctx() { linesOfOrder }: Context) {
    return linesOfOrder.load(order.id);
  }
}

@Resolver(() => OrderLine)
export class OrderLineResolver {
  @FieldResolver(() => Product)
  product(@Root() line: OrderLine, @Ctx() { products }: Context) {
    return products.load(line.product.id);
  }
}
