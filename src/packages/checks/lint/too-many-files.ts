import { checkFileCount } from '../../npmjs.js';
import type { PlainRule } from '../rule.js';

export const tooManyFilesRule: PlainRule = {
  name: 'too-many-files',
  check: 'lint',
  inspect(pkg) {
    const tooMany = checkFileCount(pkg);
    // Other registries take it, and a promotion to npmjs refuses it.
    return tooMany ? [{ problem: `${tooMany}, too many for npmjs`, key: 'count', atMost: 'warn' }] : [];
  },
};
