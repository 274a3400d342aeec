import { deepStrictEqual } from 'node:assert';
import { dataOf } from '../harness/client.js';

/**
 * Returns what sends a read whose answer never changes. A response must have the expected data, or
 * the very bytes of one that had, which keeps the check cheap.
 */
export function fixedRead(server, body, expected, normalise = (data) => data) {
  let accepted;
  return async () => {
    const bytes = await server.post(body);
    if (accepted?.equals(bytes)) return;
    deepStrictEqual(normalise(dataOf(bytes)), expected);
    accepted = bytes;
  };
}
