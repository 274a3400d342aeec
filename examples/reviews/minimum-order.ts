import { CodedError } from 'graphql-unit-of-work-shop/library';
import {
  OrderService,
  type Order,
  type OrderRequest,
  type ShopModule,
} from 'graphql-unit-of-work-shop';

class WholesaleOrderService extends OrderService {
  override async place(request: OrderRequest): Promise<Order> {
    const order = await super.place(request);
    // At commit, so that lines which later fields of the mutation add count too.
    this.uow.beforeCommit(() => {
      const units = [...order.lines].reduce((sum, { quantity }) => sum + quantity, 0);
      if (units < 10) throw new CodedError('INVALID_STATE', 'Order at least 10 units.');
    });
    return order;
  }
}

export const wholesaleModule: ShopModule = { replace: [[OrderService, WholesaleOrderService]] };
