const ascending = (values) => values.toSorted((a, b) => a - b);

export function median(values) {
  const sorted = ascending(values);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

export function percentile(values, share) {
  return ascending(values)[Math.ceil(values.length * share) - 1];
}

export function sum(values) {
  return values.reduce((total, value) => total + value, 0);
}

/** Returns what draws whole numbers below a limit, the same ones on every run. */
export function seededRandom() {
  let state = 20_250_101;
  return (limit) => (state = (state * 48_271) % 2_147_483_647) % limit;
}
