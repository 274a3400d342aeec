// Compiled and run once as ESM and once as CommonJS. Prints two responses.
import 'reflect-metadata';
import { ApolloServer } from '@apollo/server';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import {
  currentUnitOfWork,
  unitOfWorkPlugin,
  type UnitOfWork,
  type UnitOfWorkContext,
} from 'graphql-unit-of-work';
import { startOutbox } from 'graphql-unit-of-work/outbox';
import { TestKit } from 'graphql-unit-of-work/testing';
import { TransactionOptions, Use } from 'graphql-unit-of-work/type-graphql';
import { buildSchema, Ctx, Mutation, Query, Resolver } from 'type-graphql';

const Tag = new EntitySchema<{ name: string }>({
  name: 'Tag',
  properties: { name: { type: 'string', primary: true } },
});

class Tags {
  constructor(private readonly uow: UnitOfWork) {}

  add(name: string): void {
    this.uow.em.create(Tag, { name });
  }
}

@Resolver()
class TagResolver {
  @Query(() => Boolean)
  unused(): boolean {
    return true;
  }

  @Mutation(() => Boolean)
  @TransactionOptions({ isolation: 'serializable' })
  async add(@Use(Tags) tags: Tags, @Ctx() { uow }: UnitOfWorkContext): Promise<boolean> {
    tags.add('only once');
    const imported = await import('graphql-unit-of-work');
    return currentUnitOfWork() === uow && imported.currentUnitOfWork() === uow;
  }
}

async function main(): Promise<void> {
  const orm = await MikroORM.init({ clientUrl: process.env.DATABASE_URL, entities: [Tag] });
  await orm.em.execute('create table tag (name text primary key)');
  const server = new ApolloServer({
    schema: await buildSchema({ resolvers: [TagResolver] }),
    formatError: (error) => ({ ...error, message: 'formatted' }),
    plugins: [unitOfWorkPlugin({ orm })],
  });
  const add = async () => (await server.executeOperation({ query: 'mutation { add }' })).body;
  const others = [typeof startOutbox, typeof TestKit];
  console.log(JSON.stringify({ first: await add(), second: await add(), others }));
  await server.stop();
  await orm.close();
}

export function typesAreNotAny(orm: MikroORM): void {
  // @ts-expect-error There is no such level.
  unitOfWorkPlugin({ orm, isolation: 'chaos' });
}

void main();
