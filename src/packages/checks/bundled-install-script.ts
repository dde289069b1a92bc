import { posix } from 'node:path';
import { listInstallScripts } from '../install-scripts.js';
import { readJsonObject } from './readers/subpaths.js';
import type { CodeRule, PackageCode } from './rule.js';

const BUNDLED_PACKAGE_JSON = /^(?:node_modules\/((?:@[^/]+\/)?[^/]+)\/)+package\.json$/;

/** npm runs the scripts of a bundled dependency as it does those of any other. */
export const bundledInstallScriptRule: CodeRule = {
  name: 'bundled-install-script',
  check: 'installScripts',
  readsCode: true,
  compare(before, after) {
    const earlier = listScripted(before);
    return listScripted(after)
      .filter((name) => !earlier.includes(name))
      .map((name) => ({ problem: `gains a bundled dependency with an install script: ${name}` }));
  },
};

function listScripted(pkg: PackageCode): string[] {
  return [...pkg.files].flatMap((file) => {
    const name = BUNDLED_PACKAGE_JSON.exec(file)?.[1];
    const ownFiles = { has: (path: string): boolean => pkg.files.has(posix.join(posix.dirname(file), path)) };
    return name && listInstallScripts(readJsonObject(pkg, file), ownFiles).size > 0 ? name : [];
  });
}
