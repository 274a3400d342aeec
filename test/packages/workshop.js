import { randomUUID } from 'node:crypto';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import startPostgres from '../support/start-postgres.js';
import stopPostgres from '../support/stop-postgres.js';
import { ROOT, run } from './commands.js';

const folder = mkdtempSync(join(tmpdir(), 'shop-packages-'));
const { packages: locked } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));

export const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
export const libraryTarball = await pack('src/library');
export const shopTarball = await pack('.');
await startPostgres();

async function pack(path) {
  const destination = newFolder();
  const output = await run(['npm', 'pack', '--pack-destination', destination], {
    cwd: join(ROOT, path),
  });
  return join(destination, /^\S+\.tgz$/m.exec(output)[0]);
}

export function newFolder() {
  const path = join(folder, randomUUID().slice(0, 8));
  mkdirSync(path);
  return path;
}

/** A new project outside the checkout, with these installed. */
export async function projectWith(...packages) {
  const cwd = newFolder();
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }');
  await run(['npm', 'install', '--prefer-offline', '--no-audit', ...packages], { cwd });
  return cwd;
}

/** The packages at the versions in our lockfile. */
export function asLocked(...names) {
  return names.map((name) => `${name}@${locked[`node_modules/${name}`].version}`);
}

export async function newDatabase() {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  const client = new pg.Client(process.env.TEST_DATABASE_URL);
  await client.connect();
  await client.query(`create database ${name}`).finally(() => client.end());
  return Object.assign(new URL(process.env.TEST_DATABASE_URL), { pathname: `/${name}` }).href;
}

export async function cleanUp() {
  await stopPostgres();
  rmSync(folder, { recursive: true });
}
