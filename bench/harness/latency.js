import { median } from './statistics.js';

/**
 * The median milliseconds that each of `sends` takes, one request at a time. They alternate, so
 * that the machine's drift falls on all alike. The first third of the rounds is a warm-up.
 */
export async function medianLatencies(sends, rounds) {
  const latencies = sends.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [n, send] of sends.entries()) {
      const sentAt = performance.now();
      await send();
      if (round >= rounds / 3) latencies[n].push(performance.now() - sentAt);
    }
  }
  return latencies.map(median);
}
