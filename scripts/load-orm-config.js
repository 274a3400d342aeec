// The MikroORM CLI starts here: Node 20 cannot load TypeScript, nor can the CLI's ts-node load ESM.
import { register } from 'tsx/esm/api';

register();

export default (await import('../mikro-orm.config.ts')).default;
