import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** Polls until `check` returns something truthy, and returns that. */
export async function until(check, timeoutMs = 20_000) {
  for (const giveUpAt = Date.now() + timeoutMs; Date.now() < giveUpAt; await sleep(20)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`Still false after ${timeoutMs} ms: ${check}`);
}

/** A promise that the test resolves, with `open`, when it chooses. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** Returns a function whose first `count` callers all wait for the last of them. */
export function barrier(count) {
  const { open, opened } = gate();
  return () => (--count <= 0 ? open() : opened);
}
