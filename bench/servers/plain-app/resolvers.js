// An ordinary MikroORM app: the recipe's entities and rules, and nothing but the context's `em`.
import { Order, Product } from '../../temp/recipe/entities.js';
import * as sales from '../../temp/recipe/sales.js';

export const resolvers = {
  Query: {
    product: (_, { id }, { em }) => em.findOne(Product, id),
    orders: async (_, { first, orderBy: { direction } }, { em }) => ({
      nodes: await em.findAll(Order, {
        limit: first,
        orderBy: { orderedAt: direction, id: direction },
        populate: ['customer', 'lines.product'],
        strategy: 'select-in',
      }),
    }),
  },
  Mutation: {
    createCustomer: (_, { input }, { em }) => sales.createCustomer(em, input),
    placeOrder: (_, { input }, { em }) => sales.placeOrder(em, input),
    adjustStock: (_, { productId, delta }, { em }) => sales.adjustStock(em, productId, delta),
  },
};
