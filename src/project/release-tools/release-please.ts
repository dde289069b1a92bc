import { posix, relative } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { commitTypesSchema } from '../../config/sections/versions.js';
import { withoutScope } from '../../ledger/release-tags.js';
import { asObject, isObject, type JsonObject } from '../../packages/json-text.js';
import { asString, asStrings, isInWorkflows, readJsonSettings } from '../settings-files.js';
import type { ReleaseTool, Versioning } from './tool.js';

const CONFIG_FILE = 'release-please-config.json';
const SECTIONS = 'changelog-sections';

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
    const allSettings = [settings, ...listed.map(({ own }) => ({ ...config, ...own }))];
    const isShared = allSettings.every((own) => isDeepStrictEqual(own[SECTIONS], settings[SECTIONS]));
    const types = isShared ? convertSections(settings[SECTIONS]) : undefined;
    return {
      mode: only ? 'fixed' : 'independent',
      bump: 'commits',
      types,
      defaultTag: `${prefix}${settings['include-v-in-tag'] === false ? '' : 'v'}{version}`,
      unmatched: [
        ...(!only && hasOtherComponent && !isScoped ? ['component'] : []),
        ...(plugins.includes('linked-versions') ? ['linked-versions'] : []),
        ...(types ? [] : [SECTIONS]),
        ...['bump-patch-for-minor-pre-major', 'release-as', 'versioning'].filter((key) =>
          allSettings.some((own) => own[key]),
        ),
      ],
    };
  },
};

/** A type makes a release if its section is shown, and all but `feat` then give a patch. A scope has no match. */
function convertSections(setting: unknown = []): Versioning['types'] {
  const sections = [setting].flat().map(asObject);
  if (sections.some(({ scope }) => scope)) return undefined;
  const entries = sections
    .filter(({ type }) => type !== 'feat')
    .map(({ type, hidden }) => [type, hidden ? 'none' : 'patch']);
  return commitTypesSchema.safeParse(Object.fromEntries(entries)).data;
}

/** A folder's key under `packages`. */
function toKey(root: string, folder: string): string {
  return relative(root, folder).replaceAll('\\', '/') || '.';
}

/** What a package is called in its tags. */
function getComponent({ name, own }: Entry): string {
  return asString(own.component) ?? withoutScope(asString(own['package-name']) ?? name);
}
