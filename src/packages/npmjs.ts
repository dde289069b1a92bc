import type { Package } from './read.js';

export const NPMJS = 'https://registry.npmjs.org/';

export function isNpmjs(url: string): boolean {
  return new URL(url).host === new URL(NPMJS).host;
}

/** Why npmjs would answer a tarball with 415, though npm installs it and other registries take it. */
export function whyNpmjsRefuses({ entries }: Pick<Package, 'entries'>): string | undefined {
  const link = entries.find(({ type }) => type === 'symlink');
  if (link) return `has the symbolic link ${link.path}`;
  return entries.some(({ name }) => name === 'package/') ? 'has an entry for the folder package/' : undefined;
}
