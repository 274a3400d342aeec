import DataLoader from 'dataloader';
import { frameOf } from '../unit-of-work/ambient.js';
import type { Work } from '../unit-of-work/work.js';

/**
 * A DataLoader that only batches. The identity map is the one cache, so there is nothing here that
 * a write or a savepoint could leave stale.
 */
export class Batcher<Request, Answer> {
  readonly #work: Work;
  readonly #answer: (requests: readonly Request[]) => Promise<(Answer | Error)[]>;
  /** A batch runs where its first caller stands, so savepoints and flushes each have their own. */
  readonly #loaders = new Map<object, DataLoader<Request, Answer>>();

  constructor(work: Work, answer: (requests: readonly Request[]) => Promise<(Answer | Error)[]>) {
    this.#work = work;
    this.#answer = answer;
  }

  load(request: Request): Promise<Answer> {
    const work = this.#work;
    const place = work.readOnly ? work : (frameOf(work).flush ?? work.scope);
    let loader = this.#loaders.get(place);
    if (!loader)
      this.#loaders.set(place, (loader = new DataLoader(this.#answer, { cache: false })));
    return loader.load(request);
  }
}
