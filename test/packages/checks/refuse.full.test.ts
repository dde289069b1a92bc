import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readPackage } from '../../../src/packages/read.js';
import { tempFolder } from '../../support/files/folders.js';
import { start } from '../../support/rig/cli.js';
import { checkNewPackages } from './check-new-packages.js';

const ODD_PACKAGES = {
  'types only': ['type-fest@4.26.1', 'csstype@3.1.3', '@types/react@18.3.12', 'undici-types@6.19.8'],
  'styles or data only': [
    'normalize.css@8.0.1',
    'animate.css@4.1.1',
    'spdx-license-ids@3.0.20',
    '@tsconfig/node20@20.1.4',
  ],
  'main: false, or no files': ['dunder-proto@1.0.1', 'math-intrinsics@1.1.0', 'fs@0.0.1-security'],
  'commands only': ['cross-env@7.0.3', 'create-vite@5.5.5', 'corepack@0.29.4'],
  'many conditions': ['zustand@5.0.1', 'preact@10.24.3', '@babel/runtime@7.26.0', 'server-only@0.0.1', 'tslib@2.8.1'],
  'native code or test keys': ['fsevents@2.3.3', 'bcrypt@5.1.1', 'ssh2@1.16.0'],
};

test('the checks refuse none of these odd packages from the registry', async () => {
  const cwd = tempFolder();
  const specs = Object.values(ODD_PACKAGES).flat();
  const { stdout } = await start('npm', ['pack', '--silent', '--prefer-offline', ...specs], { cwd }).done;
  const packages = await Promise.all(
    stdout
      .trim()
      .split('\n')
      .map((file) => readPackage(join(cwd, file))),
  );
  expect(packages).toHaveLength(specs.length);
  const env = { DB_PASSWORD: 'password', API_TOKEN: 'kq7-Zp41-made-up' };
  expect(await checkNewPackages(packages, env)).toEqual(['fs lacks index.js, which its "main" names']);
});
