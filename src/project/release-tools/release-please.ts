import { posix, relative } from 'node:path';
import { withoutScope } from '../../ledger/release-tags.js';
import { asObject, isObject, type JsonObject } from '../../packages/json-text.js';
import { asString, asStrings, isInWorkflows, readJsonSettings } from '../settings-files.js';
import type { ReleaseTool } from './tool.js';

const CONFIG_FILE = 'release-please-config.json';

/** A package's name, with its own settings under `packages`. */
interface Entry {
  name: string;
  own: JsonObject;
}

export const releasePlease: ReleaseTool = {
  name: 'release-please',
  settingsFiles: /\/release-please-config\.json$/,

  async readConventions(root) {
    const config = await readJsonSettings(root, CONFIG_FILE);
    if (!config) return {};
    return {
      packageGlobs: isObject(config.packages) ? Object.keys(config.packages) : undefined,
      listIgnoredChanges(folder) {
        const own = asObject(asObject(config.packages)[toKey(root, folder)]);
        return asStrings(own['exclude-paths'] ?? config['exclude-paths']).map((path) => posix.join('.', path, '**'));
      },
    };
  },

  async detect({ root }, packages) {
    const config = await readJsonSettings(root.folder, CONFIG_FILE);
    if (!config) {
      const isUsed = await isInWorkflows(root.folder, /^[^#\n]*\buses:.*release-please-action/m);
      return isUsed ? { mode: 'fixed', bump: 'commits', defaultTag: 'v{version}' } : undefined;
    }
    const entries = asObject(config.packages);
    const listed = packages.flatMap(({ folder, packageJson: { name = '' } }) => {
      const key = toKey(root.folder, folder);
      return Object.hasOwn(entries, key) ? { name, own: asObject(entries[key]) } : [];
    });
    const settings: JsonObject = { ...config, ...(listed[0]?.own ?? asObject(entries['.'])) };
    const hasOtherComponent = listed.some((entry) => getComponent(entry) !== withoutScope(entry.name));
    const isScoped = listed.length > 0 && listed.every((entry) => getComponent(entry) === entry.name);
    const only = listed.length > 1 ? undefined : (listed[0] ?? { name: root.packageJson.name ?? '', own: settings });
    const word = only ? getComponent(only) : hasOtherComponent && isScoped ? '{name}' : '{component}';
    const prefix =
      word && settings['include-component-in-tag'] !== false ? word + (asString(settings['tag-separator']) ?? '-') : '';
    const plugins = [config.plugins].flat().map((plugin) => asObject(plugin).type ?? plugin);
    return {
      mode: only ? 'fixed' : 'independent',
      bump: 'commits',
      defaultTag: `${prefix}${settings['include-v-in-tag'] === false ? '' : 'v'}{version}`,
      unmatched: [
        ...(!only && hasOtherComponent && !isScoped ? ['component'] : []),
        ...(plugins.includes('linked-versions') ? ['linked-versions'] : []),
        ...['bump-patch-for-minor-pre-major', 'release-as', 'versioning'].filter((key) => settings[key]),
      ],
    };
  },
};

/** A folder's key under `packages`. */
function toKey(root: string, folder: string): string {
  return relative(root, folder).replaceAll('\\', '/') || '.';
}

/** What a package is called in its tags. */
function getComponent({ name, own }: Entry): string {
  return asString(own.component) ?? withoutScope(asString(own['package-name']) ?? name);
}
