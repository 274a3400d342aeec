import type { EntityClass, EntityManager } from '@mikro-orm/postgresql';
import DataLoader from 'dataloader';
import { Customer, OrderLine, Product } from './entities.js';

export type Context = ReturnType<typeof createContext>;

export function createContext(em: EntityManager) {
  const byId = <T extends { id: string }>(entity: EntityClass<T>) =>
    new DataLoader(async (ids: readonly string[]) => {
      const found = new Map((await em.find(entity, [...ids])).map((each) => [each.id, each]));
      return ids.map((id) => found.get(id));
    });
  return {
    em,
    customers: byId(Customer),
    products: byId(Product),
    linesOfOrder: new DataLoader(async (ids: readonly string[]) => {
      const lines = await em.find(OrderLine, { order: [...ids] }, { orderBy: { position: 'asc' } });
      const byOrder = Map.groupBy(lines, ({ order }) => order.id);
      return ids.map((id) => byOrder.get(id) ?? []);
    }),
  };
}
