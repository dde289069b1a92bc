// The catalogs of pnpm and Yarn: ranges that a workspace states once, and its members name with `catalog:`.
import { parse } from 'yaml';
import { decodeText } from '../core/text.js';

type Settings = Record<string, unknown> | undefined;

/** The catalog that a specifier names, if it names one. */
export function getCatalogName(specifier: string): string | undefined {
  return specifier.startsWith('catalog:') ? specifier.slice('catalog:'.length).trim() || 'default' : undefined;
}

/** The range that the `catalog:` specifier of the dependency `name` stands for in a workspace's settings. */
export function findCatalogRange(settings: Settings, name: string, specifier: string): string | undefined {
  const catalogs = { default: settings?.catalog, ...Object(settings?.catalogs) };
  const range = Object(catalogs[getCatalogName(specifier) ?? ''])[name];
  return typeof range === 'string' ? range : undefined;
}

const parsed = new WeakMap<Buffer, Settings>();

/** The settings in an earlier state of a file. That can no longer be corrected, so a broken one has none. */
export function parseCatalogs(bytes: Buffer | undefined): Settings {
  if (!bytes || parsed.has(bytes)) return bytes && parsed.get(bytes);
  try {
    parsed.set(bytes, Object(parse(decodeText(bytes, '', 'latin1'), { schema: 'failsafe', logLevel: 'error' })));
  } catch {
    parsed.set(bytes, undefined);
  }
  return parsed.get(bytes);
}
