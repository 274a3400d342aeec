export {
  durableSubscriber,
  type Delivery,
  type DurableSubscriber,
  type DurableSubscriberOptions,
} from './durable-subscriber.js';
export { startOutbox, type Outbox, type OutboxOptions } from './start-outbox.js';
