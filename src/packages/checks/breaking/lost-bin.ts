import { resolveBins } from '../../metadata.js';
import type { PlainRule } from '../rule.js';

export const lostBinRule: PlainRule = {
  name: 'lost-bin',
  check: 'breaking',
  compare(before, after) {
    const commands = new Map(Object.entries(resolveBins(after)));
    return Object.entries(resolveBins(before)).flatMap(([command, oldFile]) => {
      const file = commands.get(command);
      if (!before.files.has(oldFile) || (file && after.files.has(file))) return [];
      return { problem: `no longer has the command ${command}${file ? `: ${file} is not packed` : ' (bin)'}` };
    });
  },
};
