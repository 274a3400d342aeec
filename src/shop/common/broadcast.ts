import type { UnitOfWork } from 'graphql-unit-of-work';
import type { Caller } from './access.js';

/*
 * A transaction that notifies holds a lock on the whole database until its commit is on disk, which
 * makes all such commits take turns. So we notify only while some process listens, and a listener
 * says so by holding LISTENING. A writer that found nobody must commit before a new listener counts
 * as ready, or that one would miss it: writers hold DECIDING until COMMIT, and the listener waits
 * for them. A writer that can't have either lock at once simply notifies.
 */
const LISTENING = "hashtext('graphql-shop listening')";
const DECIDING = "hashtext('graphql-shop deciding')";

const NOTIFY_IF_HEARD = `select pg_notify('graphql_shop', $1) where case
  when not pg_try_advisory_xact_lock_shared(${DECIDING}) then true
  when pg_try_advisory_lock(${LISTENING}) then not pg_advisory_unlock(${LISTENING})
  else true end`;

export const START_LISTENING = [
  'listen graphql_shop',
  `select pg_advisory_lock_shared(${LISTENING})`,
  `select pg_advisory_xact_lock(${DECIDING})`,
];

export interface Message {
  readonly topic: string;
  readonly [detail: string]: string;
}

/** Reaches every process if the transaction commits. PostgreSQL sends equal messages once. */
export function broadcast(uow: UnitOfWork, message: Message): void {
  uow.executeAtCommit(NOTIFY_IF_HEARD, [JSON.stringify(message)]);
}

/** The context of a subscription's `subscribe` function. Its resolvers get a unit of work instead. */
export interface SubscribeContext {
  readonly caller: Caller;
  /** The messages from now on that `accepts` is true for. */
  listen(accepts: (message: Message) => boolean): Promise<AsyncIterable<Message>>;
}
