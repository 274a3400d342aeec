// Puts GraphiQL's browser bundles in dist/graphiql. As dependencies, these 1.6 MB would add about
// a hundred packages to every install of the shop.
import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const FILES = {
  graphiql: { 'dist/index.umd.js': 'graphiql.js', 'dist/style.css': 'graphiql.css' },
  react: { 'umd/react.production.min.js': 'react.js' },
  'react-dom': { 'umd/react-dom.production.min.js': 'react-dom.js' },
};

for (const [name, files] of Object.entries(FILES)) {
  const folder = dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));
  for (const [from, to] of Object.entries({ ...files, LICENSE: `${name}.LICENSE` })) {
    cpSync(join(folder, from), join(import.meta.dirname, '../dist/graphiql', to));
  }
}
