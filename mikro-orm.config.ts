import 'reflect-metadata';
import { Migrator } from '@mikro-orm/migrations';
import { shopModules } from './dist/modules.js';
import { embeddedUrl } from './dist/server/embedded-database.js';
import { ormOptions } from './dist/server/orm-options.js';
import { readSettings } from './dist/server/settings.js';

// For the MikroORM CLI: DATABASE_URL, or the embedded database while `npm start` runs.
const { databaseUrl, dataDir } = readSettings(process.env);
const url = databaseUrl ?? embeddedUrl(dataDir) ?? 'postgres://127.0.0.1:5432/shop';
const options = ormOptions(shopModules, { url });

export default {
  ...options,
  extensions: [Migrator],
  migrations: { ...options.migrations, path: 'src/shop/migrations', silent: false },
};
