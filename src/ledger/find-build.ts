import type { Config } from '../config/config.js';
import { badInput } from '../core/errors.js';
import type { Store } from '../store/store.js';
import { type Build, listBuildNumbers, readBuild, readLatestBuild } from './builds.js';
import { findBuildsWithVersion, listClaimedVersions } from './claims.js';
import { readFacts } from './ledger.js';
import { applyReleaseFact } from './release.js';

/** The build that a user means by `2.1.0-129`, `129`, `b0129`, a published version, `NAME@VERSION` or `latest`. */
export async function findBuild(store: Store, config: Config, reference: string | number = 'latest'): Promise<Build> {
  const text = String(reference).trim();
  const build = await resolveBuildReference(store, config, text);
  if (build) return build;
  const [newest] = await listBuildNumbers(store, config.product, 1);
  if (newest === undefined) {
    const message = `${config.product} has no build${text === 'latest' ? 's' : ` "${text}"`} in ${store.locate('')}`;
    throw badInput('unknown-build', message, 'Make the first one with `shiplane run`.');
  }
  const what = text === 'latest' ? `on the line "${config.line}"` : `"${text}"`;
  const hint = `Its newest is ${newest}. \`shiplane status\` lists them.`;
  throw badInput('unknown-build', `${config.product} has no build ${what}`, hint);
}

async function resolveBuildReference(store: Store, config: Config, text: string): Promise<Build | undefined> {
  if (text.toLowerCase() === 'latest') return readLatestBuild(store, config);
  const [, version, number] = /^(?:v?(.+)-)?b?(\d+)$/i.exec(text) ?? [];
  const numbered = number === undefined ? undefined : await readBuild(store, config.product, Number(number));
  if (number !== undefined && version === undefined) return numbered;

  // A feed's label can look like another build's id, and guessing between them could release the wrong one.
  const byId = numbered?.version === version ? numbered : undefined;
  const owners = await findPublishers(store, config, text);
  const [only, ...others] = new Set(byId ? [byId.number, ...owners] : owners);
  if (others.length > 0) {
    const message = `${text} could mean build ${[only, ...others].join(' or ')}`;
    throw badInput('ambiguous-build', message, 'Name the build by its number.');
  }
  return only === undefined ? undefined : (byId ?? readBuild(store, config.product, only));
}

/** The builds that published `NAME@VERSION`, or a release under a label. */
async function findPublishers(store: Store, config: Config, text: string): Promise<number[]> {
  const [, name, version = ''] = /^(?:(.+)@)?v?(.*)$/s.exec(text) ?? [];
  const owners = await findBuildsWithVersion(store, config, version);
  if (name === undefined) {
    if (owners.length > 0) return owners;
    const ids = await Promise.all(config.feeds.map((feed) => listClaimedVersions(store, config.product, feed.name)));
    return ids.flat().flatMap((id) => (id.startsWith(`${version}+`) ? Number(id.split('+')[1]) : []));
  }
  const candidates = [...(await findBuildsWithVersion(store, config, `${name}@${version}`)), ...owners];
  const found = candidates.map(async (number) => {
    const build = await readBuild(store, config.product, number);
    const isPublisher = (build ? await readFacts(store, build) : []).some(
      (fact) =>
        fact.kind === 'release' &&
        applyReleaseFact(fact).release.packages.some((pkg) => pkg.name === name && pkg.version === version),
    );
    return isPublisher ? number : [];
  });
  return (await Promise.all(found)).flat();
}
