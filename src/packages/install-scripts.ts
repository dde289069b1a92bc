import { asObject, type JsonObject } from './json-text.js';

export const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall'];

/** The commands that npm runs when it installs a package from a registry, by the script's name. */
export function listInstallScripts(packageJson: JsonObject, files: Pick<Set<string>, 'has'>): Map<string, string> {
  const scripts = { ...asObject(packageJson.scripts) };
  // npm runs node-gyp for a native addon even with no install script.
  if (files.has('binding.gyp') && packageJson.gypfile !== false && !scripts.preinstall)
    scripts.install ||= 'node-gyp rebuild';
  return new Map(INSTALL_SCRIPTS.flatMap((name) => (scripts[name] ? [[name, String(scripts[name])]] : [])));
}
