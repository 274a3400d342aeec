import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Each of the library's folders may import only those after it. */
const LAYERS = [
  'testing',
  'outbox',
  'type-graphql',
  'apollo',
  'runtime',
  'repository',
  'unit-of-work',
];
const GRAPHQL = '^(graphql|type-graphql|@apollo/.*)$';

function forbid(files, regex, message) {
  return {
    files,
    rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
  };
}

export default defineConfig(
  { ignores: ['**/dist', '.data', '**/temp'] },
  js.configs.recommended,
  ts.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      // Apollo's hooks must return promises whether or not they wait.
      '@typescript-eslint/require-await': 'off',
      // Both misjudge the ORM's and GraphQL's loose types.
      '@typescript-eslint/no-unnecessary-type-assertion': 'off',
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
    },
  },
  {
    files: ['src/library/**/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            'AssignmentExpression[left.type=MemberExpression][right.type=/FunctionExpression/], PropertyDefinition[value.type=/FunctionExpression/]',
          message: 'This keeps a request in memory. See unit-of-work/override.ts.',
        },
      ],
    },
  },
  LAYERS.map((layer, index) =>
    forbid(
      [`src/library/${layer}/**`],
      [
        `/(${['shop', ...LAYERS.slice(0, index)].join('|')})/`,
        '^graphql-unit-of-work',
        '^\\.\\./index',
        ...(index > LAYERS.indexOf('apollo') ? [GRAPHQL] : []),
      ].join('|'),
      `Imports point one way: shop → ${LAYERS.join(' → ')}. GraphQL stops at apollo.`,
    ),
  ),
  forbid(['src/shop/**'], '/library/', 'Import the library by its package name.'),
  forbid(
    ['src/shop/*/{customer,category,product,order,order-line,money,address}.ts'],
    `${GRAPHQL}|/library/|^pg$|@mikro-orm/postgresql|-(types|inputs|resolver|mappings?|repositor(y|ies))\\.js$`,
    'An aggregate knows neither GraphQL nor SQL.',
  ),
);
