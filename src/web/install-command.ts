import { shellWord } from '../text.js';

const NPMJS = /^https:\/\/registry\.npmjs\.org\/?$/;

/**
 * The npm command that installs a release from its feed. A scope is pointed at the feed by name: that wins over the
 * user's own setting for the scope, and leaves all other packages to the usual registry.
 */
export function installCommand(registry: string, names: readonly string[], version: string): string {
  const settings = new Set(names.map((name) => (name.startsWith('@') ? `${name.split('/')[0]}:registry` : 'registry')));
  const flags = NPMJS.test(registry) ? [] : [...settings].map((setting) => `--${setting}=${registry}`);
  return ['npm', 'install', ...names.map((name) => `${name}@${version}`), ...flags].map(shellWord).join(' ');
}
