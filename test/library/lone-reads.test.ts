import { expect, test } from '@jest/globals';
import { codesOf } from '../support/kit.js';
import { libraryKit, Team, Teams, Tickets } from './fixtures.js';

const reports = [];
const { send, sql, kit } = await libraryKit({
  plugin: { onOperation: (report) => reports.push(report) },
});

const verbs = () => reports.at(-1).statements.map((statement) => statement.sql.split(' ')[0]);
const count = async ({ uow }) => (await uow.get(Tickets).list()).length;
const countOnce = async (context) => ({ value: await count(context) });

/** A query of its own, which has needed one statement for long enough to be expected to again. */
async function trained(name) {
  const run = (step) => send(`query ${name} { step(n: 0) { value } }`, [step]);
  for (let n = 0; n < 11; n++) await run(countOnce);
  expect(verbs()).toEqual(['select']);
  return run;
}

test('a query that needs a second statement after all still reads one snapshot, from then on at once', async () => {
  const run = await trained('Second');
  const countTwice = async (context) => {
    const before = await count(context);
    await sql(
      "insert into help_desk.issue (uid, headline, version) values (gen_random_uuid(), '', 1)",
    );
    return { value: (await count(context).catch(() => -1)) - before };
  };
  for (const attempts of [2, 1]) {
    const response = await run(countTwice);
    expect([response.errors, response.data.step.value, response.attempts]).toEqual([
      undefined,
      '0',
      attempts,
    ]);
  }
});

test('such a query still cannot write', async () => {
  const run = await trained('Write');
  await kit.run((uow) => uow.get(Teams).add(new Team('a')));
  expect(codesOf(await run(({ em }) => em.execute('delete from "Squad List"')))).toEqual([
    'INTERNAL_SERVER_ERROR',
  ]);
  expect(await sql('select 1 from "Squad List"')).toHaveLength(1);
});

test('its failed statement is an ordinary field error', async () => {
  const run = await trained('Fail');
  const response = await run(({ uow }) => uow.get(Tickets).list({ where: { rank: 'many' } }));
  expect([codesOf(response), response.attempts]).toEqual([['BAD_USER_INPUT'], 1]);
});
