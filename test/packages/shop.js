import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { basename, join } from 'node:path';
import { before, describe, test } from 'node:test';
import { post, ROOT, run, whileServing } from './commands.js';
import { manifest, newDatabase, newFolder, projectWith, shopTarball } from './workshop.js';

const JWT_SECRET = 'a secret for tests, of more than 32 characters';

/** A repository with the working tree as it is, and nothing built. */
async function gitUrl() {
  const cwd = newFolder();
  const skipped = ['.git', '.data', 'node_modules', 'dist'];
  cpSync(ROOT, cwd, { recursive: true, filter: (path) => !skipped.includes(basename(path)) });
  const git = ['git', '-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  await run([...git, 'init'], { cwd });
  await run([...git, 'add', '.'], { cwd });
  await run([...git, 'commit', '--no-gpg-sign', '--message', 'Test'], { cwd });
  return `git+file://${cwd}`;
}

describe('the shop, installed from', { concurrency: 2 }, () => {
  describe('its tarball', { concurrency: 1 }, () => worksFrom(() => shopTarball));
  describe('a git URL', { concurrency: 1 }, () => worksFrom(gitUrl));
});

function worksFrom(source) {
  let cwd;
  before(async () => (cwd = await projectWith(await source())));
  const npx = (args, env) => run(['npx', '--no', '--', 'graphql-shop', ...args], { cwd, env });

  test('prints its help and its version', async () => {
    assert.match(await npx(['--help']), /^Usage: graphql-shop/);
    assert.equal(await npx(['--version']), `${manifest.version}\n`);
  });

  test('migrates', async () => {
    assert.match(await npx(['migrate'], { DATABASE_URL: await newDatabase() }), /^Ran Migration/);
  });

  test('serves the embedded database and GraphiQL, and accepts its own token', async () => {
    const env = { JWT_SECRET };
    const headers = { authorization: `Bearer ${(await npx(['token'], env)).trim()}` };
    await whileServing(['node_modules/.bin/graphql-shop', 'serve'], { cwd, env }, async (url) => {
      const { data } = await post(url, '{ orders { totalCount } }', headers);
      assert.deepEqual(data, { orders: { totalCount: 200 } });

      const page = await (await fetch(new URL('/graphiql', url))).text();
      const files = page.match(/(?<=")graphiql\/[^"]+/g);
      assert.equal(files.length, 4);
      for (const file of files) {
        const response = await fetch(new URL(file, url));
        assert.equal(response.status, 200, await response.text());
      }
    });
  });

  test('shares its copy of the library with a module from outside', async () => {
    cpSync(join(import.meta.dirname, 'apps/shop-with-module.js'), join(cwd, 'app.js'));
    const env = { DATABASE_URL: await newDatabase() };
    await whileServing(['node', 'app.js'], { cwd, env }, async (url) => {
      assert.deepEqual(await post(url, '{ sameLibrary }'), { data: { sameLibrary: true } });
    });
  });
}
