import { expect, test } from '@jest/globals';
import { check, EXISTS_ONCE } from './checks.js';

const lines = [{ productId: 'honey', quantity: 2 }];
const placed = { id: 'one', key: 'first', lines };
const refused = { key: 'second', lines, refusal: 'UNAVAILABLE' };
const sound = {
  ledger: [placed, refused],
  initialStock: new Map([['honey', 10]]),
  orders: [placed],
  products: [{ id: 'honey', stock: 8 }],
  open: [],
  dead: [],
  struck: { crashes: 1 },
  counts: { unanswered: 1 },
};

const failed = (facts) =>
  Object.entries(check(facts)).flatMap(([name, problems]) => (problems.length > 0 ? [name] : []));

test('a sound run passes', () => {
  expect(failed(sound)).toEqual([]);
});

test.each([
  ['a lost order', { orders: [] }, EXISTS_ONCE],
  ['a doubled order', { orders: [placed, { ...placed, id: 'two' }] }, EXISTS_ONCE],
  ['an order under another id', { orders: [{ ...placed, id: 'two' }] }, EXISTS_ONCE],
  ['an order without its lines', { orders: [{ ...placed, lines: [] }] }, EXISTS_ONCE],
  [
    'a refused order',
    { orders: [placed, { id: 'two', key: 'second', lines }] },
    'no refused order exists',
  ],
  ['missing stock', { products: [{ id: 'honey', stock: 6 }] }, 'stock is conserved'],
  [
    'an open transaction',
    { open: ['idle in transaction'] },
    'no connection is left in a transaction',
  ],
  [
    'a strange answer',
    { ledger: [placed, refused, { key: 'third', unexpected: '{}' }] },
    'every order got a documented answer',
  ],
  ['a dead server', { dead: ['its last words'] }, 'both servers are running'],
  ['a fault that missed', { struck: { crashes: 0 } }, 'the faults happened'],
])('%s is noticed', (_, difference, name) => {
  expect(failed({ ...sound, ...difference })).toEqual([name]);
});
