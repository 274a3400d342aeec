import { ApolloServer } from '@apollo/server';
import { startStandaloneServer } from '@apollo/server/standalone';
import { expect, test } from '@jest/globals';
import { serverAudits } from 'graphql-http';
import { runShop } from '../support/server.js';

const shop = await runShop();

async function audit(url, fetchFn = fetch) {
  const names = { passed: [], failed: [] };
  for (const { name, fn } of serverAudits({ url, fetchFn })) {
    names[(await fn()).status === 'ok' ? 'passed' : 'failed'].push(name);
  }
  return names;
}

test('the shop passes every MUST, and every audit that plain Apollo passes', async () => {
  const plain = new ApolloServer({ typeDefs: 'type Query { unused: Int }' });
  const { url } = await startStandaloneServer(plain, { listen: { host: '127.0.0.1', port: 0 } });
  const baseline = await audit(url).finally(() => plain.stop());

  const { passed, failed } = await audit(shop.url);

  expect(failed.filter((name) => name.startsWith('MUST'))).toEqual([]);
  expect(passed).toEqual(expect.arrayContaining(baseline.passed));
  expect(baseline.passed).toHaveLength(55);
});

// Three optional audits send a bare GET, which Apollo's CSRF prevention refuses.
test('with the header that CSRF prevention asks for, it passes at least 58', async () => {
  const { passed } = await audit(shop.url, (url, init) =>
    fetch(url, { ...init, headers: { ...init?.headers, 'apollo-require-preflight': 'true' } }),
  );
  expect(passed.length).toBeGreaterThanOrEqual(58);
});
