import { ProductRepository, shopModules, startShop } from 'graphql-unit-of-work-shop';
import { currentUnitOfWork, Repository } from 'graphql-unit-of-work-shop/library';
import { Use } from 'graphql-unit-of-work-shop/library/type-graphql';
import { Query, Resolver } from 'type-graphql';

class OwnResolver {
  sameLibrary(products) {
    return (
      products instanceof Repository && currentUnitOfWork().get(ProductRepository) === products
    );
  }
}
// Plain JavaScript has no decorator syntax.
Use(ProductRepository)(OwnResolver.prototype, 'sameLibrary', 0);
Query(() => Boolean)(OwnResolver.prototype, 'sameLibrary');
Resolver()(OwnResolver);

const shop = await startShop({ modules: [...shopModules, { resolvers: [OwnResolver] }] });
console.log(`Ready at ${shop.url}`);
