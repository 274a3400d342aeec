// Writes the built library's public API to src/library/api, or with --check fails if that is out of date.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const check = process.argv.includes('--check');
const root = join(import.meta.dirname, '..');
const library = join(root, 'src/library');
const reportFolder = join(library, 'api');
const { exports } = JSON.parse(readFileSync(join(library, 'package.json'), 'utf8'));

function configFor(name, declarations) {
  const compilerOptions = { module: 'nodenext', types: ['node'], strict: true, skipLibCheck: true };
  return ExtractorConfig.prepare({
    packageJsonFullPath: join(library, 'package.json'),
    configObject: {
      projectFolder: library,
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

mkdirSync(reportFolder, { recursive: true });
for (const [path, entry] of Object.entries(exports).filter(([, each]) => each.require)) {
  const declarations = join(library, entry.default.replace(/\.js$/, '.d.ts'));
  const { succeeded } = Extractor.invoke(configFor(path.slice(2) || 'index', declarations), {
    localBuild: !check,
    printApiReportDiff: check,
  });
  if (!succeeded) process.exitCode = 1;
}
if (process.exitCode && check) console.error('If the change is meant, run `npm run api`.');
