import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { chromium } from 'playwright-core';
import { runShop } from '../support/server.js';

const executablePath = process.env.PATH.split(delimiter)
  .flatMap((folder) => [join(folder, 'chromium'), join(folder, 'chromium-browser')])
  .find((path) => existsSync(path));
const skip = !executablePath && !process.env.REQUIRE_CHROMIUM;
if (skip) console.warn('The explorer is not tested in a browser: there is no chromium on PATH.');

(skip ? test.skip : test)(
  'offline, the Sandbox page leads to GraphiQL, where the checkout commits',
  async () => {
    const shop = await runShop({ DEMO_DATA: 'true' });
    const browser = await chromium.launch({
      executablePath,
      // This stops the browser's own traffic, and the route below stops the pages'.
      args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'],
    });
    try {
      const page = await browser.newPage({ viewport: { width: 1500, height: 900 } });
      const blockedOn = new Set();
      await page.route(
        ({ hostname }) => hostname !== '127.0.0.1',
        (route) => {
          blockedOn.add(new URL(route.request().frame().url()).pathname);
          return route.abort();
        },
      );

      await page.goto(new URL('/', shop.url).href);
      await page.getByRole('link', { name: 'Open GraphiQL' }).click();
      await page.waitForURL('**/graphiql');
      await page.getByRole('button', { name: 'Checkout', exact: true }).click();
      // GraphiQL learns a tab's operation name after a delay, and until then sends the last tab's.
      await page.waitForFunction("localStorage.getItem('graphiql:operationName') === 'Checkout'");
      await page.getByRole('button', { name: /^Execute query/ }).click();
      await page.getByRole('region', { name: 'Result Window' }).getByText('COMMITTED').waitFor();
      await page.screenshot({ path: 'temp/graphiql.png' });

      expect((await shop.send('{ orders { totalCount } }')).data.orders.totalCount).toBe(201);
      expect([...blockedOn]).toEqual(['/graphql']);
    } finally {
      await browser.close();
    }
  },
  120_000,
);
