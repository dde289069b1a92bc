// Where everything lies in a store. docs/store.md draws the layout, which is part of the store's format.

export const MAX_BUILD_NUMBER = 999_999_999;

/** What of a build names its folder. */
interface BuildName {
  product: string;
  version: string;
  number: number;
}

/** A subject, step id or package name as one file name. */
export function toFileName(subject: string): string {
  return subject.replaceAll('/', '~');
}

export function buildFolder({ product, version, number }: BuildName): string {
  return `${product}/${version}/${number}`;
}

/** The build in whose folder a key or folder lies. */
export function parseBuildFolder(path: string): BuildName | undefined {
  const [, product = '', version = '', number] = /^([^./][^/]*)\/([^/]+)\/(\d+)(?:\/|$)/.exec(path) ?? [];
  return number === undefined ? undefined : { product, version, number: Number(number) };
}

export function ledgerFolder(build: BuildName): string {
  return `${buildFolder(build)}/ledger`;
}

export function isLedgerFolder(folder: string): boolean {
  const build = parseBuildFolder(folder);
  return build !== undefined && folder === ledgerFolder(build);
}

/** The folder for one kind of a build's files, such as `logs` or `packages/relabelled`. */
export function filesFolder(build: BuildName, kind: string): string {
  return `${buildFolder(build)}/${kind}`;
}

export function reportFolder(build: BuildName): string {
  return filesFolder(build, 'reports');
}

/** The files of a scrape that have no digest in their names. */
export function sourceKeys(build: BuildName): { tarball: string; manifest: string; changelog: string } {
  const stem = `${buildFolder(build)}/${build.product}-${build.version}-${build.number}`;
  return {
    tarball: `${stem}-source.tar.gz`,
    manifest: `${stem}-manifest.xml`,
    changelog: `${buildFolder(build)}/CHANGELOG.md`,
  };
}

export function buildClaimsFolder(product: string): string {
  return `${product}/index/builds`;
}

/** Stores list in rising order, so the keys count down: the first one is the newest build. */
export function buildClaimKey(product: string, number: number): string {
  const digits = String(MAX_BUILD_NUMBER - number).padStart(9, '0');
  return `${buildClaimsFolder(product)}/${digits.slice(0, 6)}/${digits.slice(6)}-${number}.json`;
}

/** It has a folder for each feed on which a version was ever claimed. */
export function claimedFeedsFolder(product: string): string {
  return `${product}/index/versions`;
}

/** It has a folder for each package that has claimed a version of its own on the feed. */
export function claimedPackagesFolder(product: string, feed: string): string {
  return `${product}/index/packages/${feed}`;
}

/** The claims on a feed's releases, or on the versions of the package `name` there. */
export function versionClaimsFolder(product: string, feed: string, name?: string): string {
  return name
    ? `${claimedPackagesFolder(product, feed)}/${toFileName(name)}`
    : `${claimedFeedsFolder(product)}/${feed}`;
}

export function receiptsFolder(product: string, feed: string, version: string): string {
  return `${product}/index/receipts/${feed}/${version}`;
}

export function pinsFolder(product: string): string {
  return `${product}/index/pins`;
}

/** It has a file for each event of a build that the webhook in `urlEnv` was sent. */
export function notificationsFolder({ product, number }: BuildName, urlEnv: string): string {
  return `${product}/index/notifications/${number}/${urlEnv}`;
}

export function hostsKey(product: string): string {
  return `${product}/index/hosts.json`;
}

export function leaseFolder(product: string, name: string): string {
  return `${product}/index/leases/${name}`;
}

/** Marks a store that `restore` filled. */
export function takeoverKey(product: string): string {
  return `${product}/index/takeover.json`;
}

/** Globs for what means nothing in another copy of the store. `.tmp` holds writes that have not finished. */
export const LOCAL_KEYS = ['**/.tmp/**', leaseFolder('**', '**'), takeoverKey('*')];

/** The storage of a product's embedded feeds, or of one of them. Only a folder store has any. */
export function embeddedFeedFolder(product: string, feed = ''): string {
  return `.feeds/${product}/${feed}`.replace(/\/$/, '');
}

export function isEmbeddedFeedKey(key: string): boolean {
  return key.startsWith('.feeds/');
}

/** What a key under a product's index belongs to. */
export type IndexEntry = { kind: 'build'; number: number } | { kind: 'claim'; feed: string } | { kind: 'pins' };

export function parseIndexKey(key: string): IndexEntry | undefined {
  const [, index, section, first = ''] = key.split('/');
  if (index !== 'index') return undefined;
  if (section === 'builds') return { kind: 'build', number: Number(/-(\d+)\.json$/.exec(key)?.[1]) };
  if (section === 'notifications') return { kind: 'build', number: Number(first) };
  if (section === 'versions' || section === 'packages') return { kind: 'claim', feed: first };
  return section === 'pins' ? { kind: 'pins' } : undefined;
}
