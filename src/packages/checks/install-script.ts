import { truncate } from '../../core/text.js';
import { listInstallScripts } from '../install-scripts.js';
import type { PlainRule } from './rule.js';

export const installScriptRule: PlainRule = {
  name: 'new-install-script',
  check: 'installScripts',
  compare(before, after) {
    const earlier = listInstallScripts(before.packageJson, before.files);
    return [...listInstallScripts(after.packageJson, after.files)].flatMap(([name, command]) => {
      if ([...earlier.values()].includes(command)) return [];
      const shown = truncate(command, 200);
      if (earlier.has(name)) return { problem: `has another ${name} script: ${shown}`, atMost: 'info' };
      return { problem: `has a new ${name} script: ${shown}` };
    });
  },
};
