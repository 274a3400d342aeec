import { createParameterDecorator, Extensions } from 'type-graphql';
import type { FieldOptions } from '../apollo/operation-plan.js';
import type { UnitOfWorkContext } from '../apollo/plugin-options.js';
import { checkIsolation } from '../unit-of-work/isolation.js';
import type { Service } from '../unit-of-work/unit-of-work.js';

/** Sets a root field's isolation level, turns retry off, or makes it manual. */
export function TransactionOptions(options: FieldOptions): MethodDecorator {
  checkIsolation(options.isolation);
  return Extensions({ unitOfWork: options });
}

/** Fills a resolver's parameter with `context.uow.get(service)`. */
export function Use(service: Service<unknown>): ParameterDecorator {
  return createParameterDecorator<UnitOfWorkContext>(({ context }) =>
    context.uow.get(service),
  ) as ParameterDecorator;
}
