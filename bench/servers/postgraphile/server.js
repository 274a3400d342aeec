// PostGraphile 5 with its recommended preset. GRAPHILE_ENV and NODE_ENV are `production`.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import pg from 'pg';
import { postgraphile } from 'postgraphile';
import { makePgService } from 'postgraphile/adaptors/pg';
import { grafserv } from 'postgraphile/grafserv/node';
import { PostGraphileAmberPreset } from 'postgraphile/presets/amber';

const { DATABASE_URL, POOL_SIZE, HOST, PORT } = process.env;
const pool = new pg.Pool({ connectionString: DATABASE_URL, max: Number(POOL_SIZE) });
await pool.query(readFileSync(new URL('functions.sql', import.meta.url), 'utf8'));

const instance = postgraphile({
  extends: [PostGraphileAmberPreset],
  // So that `id` is the row's own, as in the other servers.
  disablePlugins: ['NodePlugin'],
  plugins: [
    {
      name: 'KeepIdPlugin',
      inflection: {
        replace: {
          _attributeName(previous, _, details) {
            return details.attributeName === 'id' ? 'id' : previous(details);
          },
        },
      },
    },
  ],
  pgServices: [makePgService({ pool, schemas: ['public'], pubsub: false })],
  grafserv: { graphiql: false, watch: false, websockets: false },
  grafast: { explain: false },
});
await instance.getSchema();

const server = createServer();
await instance.createServ(grafserv).addTo(server);
server.listen(Number(PORT), HOST);
