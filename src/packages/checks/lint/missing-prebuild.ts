import { asObject } from '../../json-text.js';
import { toList } from '../../platforms.js';
import type { PlainRule } from '../rule.js';
import { describePlatform, fitsPlatform, listOwnBinaries } from './binaries.js';

export const missingPrebuildRule: PlainRule = {
  name: 'missing-prebuild',
  check: 'lint',
  inspect(pkg) {
    const { packageJson, files } = pkg;
    const addons = listOwnBinaries(pkg).filter(({ path }) => path.endsWith('.node'));
    if (addons.length === 0 && asObject(packageJson.devDependencies).prebuildify && files.has('binding.gyp')) {
      const problem =
        "uses prebuildify and has no prebuilt addon, so every install must compile it. Run prebuildify in the edition's `targets`";
      return [{ problem, atMost: 'warn' }];
    }
    const lacking = toList(packageJson.cpu).filter(
      (name) => /^(?!any$)\w+$/.test(name) && !addons.some((addon) => addon.cpu.includes(name)),
    );
    if (lacking.length === 0 || !addons.some((addon) => fitsPlatform(addon, packageJson))) return [];
    const problem = `is for ${describePlatform(packageJson)}, but has no addon for ${lacking.join(', ')}`;
    return [{ problem, key: lacking.join(), atMost: 'warn' }];
  },
};
