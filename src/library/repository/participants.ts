import type { EventSubscriber } from '@mikro-orm/core';
import { workOf } from '../unit-of-work/entity-manager.js';
import type { Participant, Work } from '../unit-of-work/work.js';
import { batchAggregateWrites } from './batched-writes.js';
import { DomainEvents, type EventListener } from './domain-events.js';
import { HistoryRecorder } from './history-recorder.js';
import { Versions } from './versions.js';

const flushSubscriber: EventSubscriber = {
  async onFlush({ em, uow }) {
    for (const participant of workOf(em)?.participants ?? []) {
      await participant.onFlush?.(uow.getChangeSets());
    }
  },
};

/** What aggregates add to a unit of work, whether they are changed by repository or by `em`. */
export function aggregateParticipants(
  work: Work,
  listeners: readonly EventListener[],
): Participant[] {
  work.em.getEventManager().registerSubscriber(flushSubscriber);
  batchAggregateWrites(work);
  // Versions come first: they add the roots that only a child's change has touched.
  const participants: Participant[] = [work.get(Versions), new HistoryRecorder(work)];
  if (listeners.length > 0) participants.push(new DomainEvents(work, listeners));
  return participants;
}
