import { CodedError } from 'graphql-unit-of-work';

/** Who sent an operation, as their token says. */
export type Caller = { readonly subject: string; readonly tenant?: string } & (
  { readonly role: 'staff' } | { readonly role: 'customer'; readonly customerId: string }
);

/** The caller in scripts, and in a server without a key. */
export const ANONYMOUS_STAFF: Caller = { subject: 'anonymous', role: 'staff' };

/** What a unit of work's caller may do: `uow.get(Access)`. What they may see is up to the ORM's filters. */
export class Access {
  caller: Caller = ANONYMOUS_STAFF;

  requireStaff(action: string): void {
    if (this.caller.role !== 'staff')
      throw new CodedError('FORBIDDEN', `Only staff may ${action}.`);
  }
}
