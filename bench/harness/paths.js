import { join } from 'node:path';

export const BENCH = join(import.meta.dirname, '..');
export const ROOT = join(BENCH, '..');
/** Logs, profiles and compiled code. Git ignores it. */
export const TEMP = join(BENCH, 'temp');
export const SHOP_CLI = join(ROOT, 'dist/cli.js');
