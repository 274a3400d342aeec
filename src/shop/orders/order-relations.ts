import type { Page } from 'graphql-unit-of-work';
import { Loaded, Use } from 'graphql-unit-of-work/type-graphql';
import { Args, FieldResolver, Resolver, Root } from 'type-graphql';
import { ProductRepository } from '../catalog/catalog-repositories.js';
import { ProductType } from '../catalog/product-types.js';
import type { Product } from '../catalog/product.js';
import { ForwardPageArgs } from '../common/connection-types.js';
import { CustomerRepository } from '../customers/customer-repository.js';
import { CustomerType } from '../customers/customer-types.js';
import type { Customer } from '../customers/customer.js';

import { OrderRepository } from './order-repository.js';
import { OrderConnection, OrderLineType, OrderType } from './order-types.js';
import type { Order } from './order.js';

@Resolver(() => OrderType)
export class OrderRelations {
  @FieldResolver(() => CustomerType, { description: 'Who ordered, even if deleted since.' })
  customer(@Loaded(CustomerRepository) customer: Customer): Customer {
    return customer;
  }
}

@Resolver(() => OrderLineType)
export class OrderLineRelations {
  @FieldResolver(() => ProductType, { description: 'The product as it is today.' })
  product(@Loaded(ProductRepository) product: Product): Product {
    return product;
  }
}

@Resolver(() => CustomerType)
export class CustomerRelations {
  @FieldResolver(() => OrderConnection, { description: "The customer's orders, the latest first." })
  orders(
    @Root() customer: Customer,
    @Args(() => ForwardPageArgs) page: ForwardPageArgs,
    @Use(OrderRepository) orders: OrderRepository,
  ): Promise<Page<Order>> {
    return orders.newestOf(customer, page);
  }
}
