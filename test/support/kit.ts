import { afterAll, afterEach } from '@jest/globals';
import { TestKit } from 'graphql-unit-of-work/testing';

/** A kit on the run's PostgreSQL, reset after each test of the calling file. */
export async function kitForFile(options) {
  const kit = await TestKit.create({ serverUrl: process.env.TEST_DATABASE_URL, ...options });
  afterEach(() => kit.reset());
  afterAll(() => kit.close());
  return kit;
}

export const codesOf = (response) => response.errors?.map((error) => error.extensions.code);
