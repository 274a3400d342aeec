import { randomUUID } from 'node:crypto';
import {
  Collection,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryKey,
  Property,
  type Rel,
} from '@mikro-orm/core';
import { Field, ID, Int, ObjectType } from 'type-graphql';

@ObjectType()
@Entity({ tableName: 'customers' })
export class Customer {
  @Field(() => ID) @PrimaryKey({ type: 'uuid' }) id!: string;
  @Field(() => String) @Property({ type: 'string' }) code!: string;
  @Field(() => String) @Property({ type: 'string' }) companyName!: string;
  @Property({ type: 'string', nullable: true }) contactName?: string;
  @Property({ type: 'string', nullable: true }) email?: string;
  @Property({ type: 'string', nullable: true }) phone?: string;
  @Property({ type: 'string' }) addressStreet!: string;
  @Property({ type: 'string' }) addressCity!: string;
  @Property({ type: 'string', nullable: true }) addressRegion?: string;
  @Property({ type: 'string', nullable: true }) addressPostalCode?: string;
  @Property({ type: 'string' }) addressCountry!: string;
  @Property({ type: 'datetime', nullable: true }) deletedAt?: Date;
  @Property({ type: 'integer' }) version = 1;
}

@ObjectType()
@Entity({ tableName: 'products' })
export class Product {
  @Field(() => ID) @PrimaryKey({ type: 'uuid' }) id!: string;
  @Field(() => String) @Property({ type: 'string' }) sku!: string;
  @Field(() => String) @Property({ type: 'string' }) name!: string;
  @Field(() => String) @Property({ type: 'decimal', scale: 2 }) unitPrice!: string;
  @Field(() => Int) @Property({ type: 'integer' }) unitsInStock!: number;
  @Property({ type: 'boolean' }) discontinued!: boolean;
  @Property({ type: 'integer' }) version = 1;
}

@ObjectType()
@Entity({ tableName: 'orders' })
export class Order {
  @Field(() => ID) @PrimaryKey({ type: 'uuid' }) id!: string;
  @Field(() => String) @Property({ type: 'string' }) status = 'PLACED';
  @Field(() => Date) @Property({ type: 'datetime' }) orderedAt = new Date();
  @Field(() => String) @Property({ type: 'decimal', scale: 2 }) total!: string;
  @ManyToOne(() => Customer) customer!: Rel<Customer>;
  @OneToMany(() => OrderLine, 'order', { orderBy: { position: 'asc' } })
  lines = new Collection<OrderLine>(this);
  @Property({ type: 'datetime', nullable: true }) shippedAt?: Date;
  @Property({ type: 'string' }) shipToStreet!: string;
  @Property({ type: 'string' }) shipToCity!: string;
  @Property({ type: 'string', nullable: true }) shipToRegion?: string;
  @Property({ type: 'string', nullable: true }) shipToPostalCode?: string;
  @Property({ type: 'string' }) shipToCountry!: string;
  @Property({ type: 'decimal', scale: 2 }) freight = '0';
  @Property({ type: 'integer' }) version = 1;
}

@ObjectType()
@Entity({ tableName: 'order_lines' })
export class OrderLine {
  @PrimaryKey({ type: 'uuid' }) id: string = randomUUID();
  @Field(() => Int) @Property({ type: 'integer' }) quantity!: number;
  @Field(() => String) @Property({ type: 'decimal', scale: 2 }) unitPrice!: string;
  @ManyToOne(() => Order) order!: Rel<Order>;
  @ManyToOne(() => Product) product!: Rel<Product>;
  @Property({ type: 'integer' }) position!: number;
  @Property({ type: 'decimal', scale: 4 }) discount = '0';
}
