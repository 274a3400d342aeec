// Writes each built package's public API to its `api` folder, or with --check fails if that is out of date.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const check = process.argv.includes('--check');
const root = join(import.meta.dirname, '..');
const library = join(root, 'src/library');

const { exports } = JSON.parse(readFileSync(join(library, 'package.json'), 'utf8'));

function configFor({ project, reportFolder, name, script }) {
  const declarations = join(project, script.replace(/\.js$/, '.d.ts'));
  const compilerOptions = { module: 'nodenext', types: ['node'], strict: true, skipLibCheck: true };
  return ExtractorConfig.prepare({
    packageJsonFullPath: join(project, 'package.json'),
    configObject: {
      projectFolder: project,
      mainEntryPointFilePath: declarations,
      compiler: { overrideTsconfig: { compilerOptions, files: [declarations] } },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder,
        reportTempFolder: join(root, 'temp'),
        // A type that an export mentions is public too, whether or not it is exported.
        includeForgottenExports: true,
      },
      messages: { compilerMessageReporting: { default: { logLevel: 'error' } } },
    },
  });
}

const entryPoints = [
  ...Object.entries(exports)
    .filter(([, entry]) => entry.require)
    .map(([path, entry]) => ({
      project: library,
      reportFolder: join(library, 'api'),
      name: path.slice(2) || 'index',
      script: entry.default,
    })),
  {
    project: root,
    reportFolder: join(root, 'src/shop/api'),
    name: 'shop',
    script: 'dist/index.js',
  },
];
for (const entryPoint of entryPoints) {
  mkdirSync(entryPoint.reportFolder, { recursive: true });
  const { succeeded } = Extractor.invoke(configFor(entryPoint), {
    localBuild: !check,
    printApiReportDiff: check,
  });
  if (!succeeded) process.exitCode = 1;
}
if (process.exitCode && check) console.error('If the change is meant, run `npm run api`.');
