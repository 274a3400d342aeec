interface Loader {
  clearAll(): unknown;
}

function isLoader(value: unknown): value is Loader {
  const { load, clearAll } = (value ?? {}) as Record<string, unknown>;
  return typeof load === 'function' && typeof clearAll === 'function';
}

/** Own data properties only: a getter might build something, or throw. */
function valuesOf(holder: unknown): unknown[] {
  if (holder instanceof Map) return [...(holder as Map<unknown, unknown>).values()];
  if (typeof holder !== 'object' || holder === null) return [];
  return Object.values(Object.getOwnPropertyDescriptors(holder)).map(({ value }): unknown => value);
}

/**
 * Empties the application's own DataLoaders, in the context or one level into it. After a retry or a
 * failed savepoint they hold entities that are no longer tracked, or rows that no longer exist.
 */
export function clearLoadersIn(context: object): void {
  for (const value of valuesOf(context)) {
    for (const each of [value, ...valuesOf(value)]) if (isLoader(each)) each.clearAll();
  }
}
