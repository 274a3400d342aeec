import 'reflect-metadata';
import { MikroORM } from '@mikro-orm/postgresql';
import { Customer, Order, OrderLine, Product } from './entities.js';

export const orm = await MikroORM.init({
  clientUrl: process.env.DATABASE_URL,
  pool: { max: Number(process.env.POOL_SIZE) },
  entities: [Customer, Product, Order, OrderLine],
});
