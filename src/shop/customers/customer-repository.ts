import {
  containing,
  SoftDeleteRepository,
  type Page,
  type PageArguments,
  type Sort,
  type UnitOfWork,
} from 'graphql-unit-of-work';
import { Customer } from './customer.js';

export interface CustomerCriteria {
  readonly search?: string | null;
  readonly country?: string | null;
}

/** Customers, by id. A deleted one is hidden, and stays on its orders. */
export class CustomerRepository extends SoftDeleteRepository<Customer> {
  constructor(uow: UnitOfWork) {
    super(uow, Customer);
  }

  search(
    { search, country }: CustomerCriteria,
    sort: Sort | undefined,
    page: PageArguments,
  ): Promise<Page<Customer>> {
    const where = {
      ...(search != null && { companyName: containing(search) }),
      ...(country != null && { address: { country } }),
    };
    return this.page({ ...page, where, sort });
  }
}
