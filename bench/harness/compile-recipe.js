import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformFileSync } from '@swc/core';
import { BENCH, TEMP } from './paths.js';

const OPTIONS = {
  jsc: {
    target: 'es2023',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, useDefineForClassFields: false },
  },
};

/** Ahead of time, because a loader such as tsx would slow the recipe down as it runs. */
export function compileRecipe() {
  const [source, target] = [join(BENCH, 'servers/recipe'), join(TEMP, 'recipe')];
  mkdirSync(target, { recursive: true });
  for (const file of readdirSync(source)) {
    const { code } = transformFileSync(join(source, file), OPTIONS);
    writeFileSync(join(target, file.replace(/\.ts$/, '.js')), code);
  }
}
