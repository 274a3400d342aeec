import { expect, test } from '@jest/globals';
import { newDatabase } from '../support/server.js';
import { post, whileServing } from './commands.js';

test('the plain SDL example moves money all or nothing', async () => {
  const env = { DATABASE_URL: await newDatabase() };
  const transfer = `mutation {
    to: add(name: "a", amount: 5) { balance }
    from: add(name: "b", amount: -5) { balance }
  }`;
  await whileServing([process.execPath, 'examples/plain-sdl/server.js'], { env }, async (url) => {
    const accounts = async () => (await post(url, '{ accounts { name balance } }')).data.accounts;

    expect((await post(url, transfer)).errors).toMatchObject([{ message: 'b has too little.' }]);
    expect(await accounts()).toEqual([]);

    await post(url, 'mutation { add(name: "b", amount: 7) { balance } }');
    await post(url, transfer);
    expect(await accounts()).toEqual([
      { name: 'a', balance: 5 },
      { name: 'b', balance: 2 },
    ]);
  });
});
