import { specifiedDirectives, type GraphQLSchema } from 'graphql';
import { unitOfWorkDirectives, type UnitOfWorkContext } from 'graphql-unit-of-work';
import { validateArguments } from 'graphql-unit-of-work/type-graphql';
import { buildSchemaSync, type ClassType, type PubSub, type ResolverData } from 'type-graphql';
import { Access } from '../common/access.js';
import type { ShopModule } from '../common/module.js';

export function buildShopSchema(modules: readonly ShopModule[]): GraphQLSchema {
  return buildSchemaSync({
    resolvers: modules.flatMap(({ resolvers = [] }) => resolvers) as [ClassType],
    directives: [...specifiedDirectives, ...unitOfWorkDirectives],
    // type-graphql insists on one, though each subscription brings its own source.
    pubSub: {} as PubSub,
    validateFn: validateArguments,
    authChecker: ({ context, info }: ResolverData<UnitOfWorkContext>) => {
      context.uow.get(Access).requireStaff(`use ${info.fieldName}`);
      return true;
    },
  });
}
