import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readJsonSettings } from '../settings-files.js';
import type { ReleaseTool } from './tool.js';

export const changesets: ReleaseTool = {
  name: 'changesets',
  settingsFiles: /\/\.changeset\//,

  async readConventions(root) {
    const config = await readJsonSettings(root, '.changeset/config.json');
    if (!config) return {};
    return { ignoredNames: Array.isArray(config.ignore) ? config.ignore.map(String) : [], packsMembersAlone: true };
  },

  async detect({ root, members }) {
    if (!existsSync(join(root.folder, '.changeset'))) return undefined;
    return members.length > 0
      ? { bump: 'changesets', mode: 'independent', defaultTag: '{name}@{version}' }
      : { bump: 'changesets', mode: 'fixed', defaultTag: 'v{version}' };
  },
};
