// Compares what the registry holds, and what Shiplane says, with the model.
import { isDeepStrictEqual } from 'node:util';
import { FEED_TAGS } from './model.mjs';

export class Disagreement extends Error {}

function compare(what, actual, expected) {
  if (isDeepStrictEqual(actual, expected)) return;
  throw new Disagreement(
    `${what}\n      is:        ${JSON.stringify(actual)}\n      should be: ${JSON.stringify(expected)}`,
  );
}

const byName = (packages, describe) => Object.fromEntries(packages.map((pkg) => [pkg.name, describe(pkg)]));

export function requireSuccess(command, { error, result }) {
  if (error) throw new Disagreement(`${command} should succeed, and said: ${error.message}`);
  return result;
}

function requireRefusal(command, { error }, { refused, naming = '' }) {
  if (!error) throw new Disagreement(`${command} succeeded, and should refuse because ${refused}`);
  if (!error.message.includes(naming)) throw new Disagreement(`${command} should name ${naming}: ${refused}`);
}

export function checkRegistry(registry, model, refused) {
  const why = refused ? ` (nothing should change, because ${refused})` : '';
  for (const [name, { tags, versions }] of Object.entries(model.registry)) {
    const list = (all) =>
      Object.entries(all).map(([version, { deprecated }]) => version + (deprecated ? ' deprecated' : ''));
    compare(`the registry's versions of ${name}${why}`, list(registry[name].versions).sort(), list(versions).sort());
    compare(`the registry's tags of ${name}${why}`, registry[name].tags, tags);
  }
}

export function checkPromotion(outcome, expected) {
  if (expected.refused) return requireRefusal('promote', outcome, expected);
  if (expected.isWhole) requireSuccess('promote', outcome);
  else requireRefusal('promote', outcome, { refused: 'a package is missing' });
  const { packages = [], tag } = outcome.result ?? {};
  const published = packages.filter((pkg) => pkg.outcome === 'published');
  const describe = (pkg) => `${pkg.version} as ${pkg.tag ?? tag}`;
  return compare('what promote says it published', byName(published, describe), byName(expected.sent, describe));
}

/** `before` and `after` are what the real registry held. */
export function checkRollback(outcome, expected, before, after) {
  if (expected.refused) return requireRefusal('rollback', outcome, expected);
  const { build, packages } = requireSuccess('rollback', outcome);
  compare('the build that rollback says it withdrew', Number(build.split('-').at(-1)), expected.release.build.number);
  const listChanges = ({ name, version }) => {
    const moved = Object.keys(before[name].tags).filter((tag) => before[name].tags[tag] !== after[name].tags[tag]);
    const tags = Object.fromEntries(moved.map((tag) => [tag, after[name].tags[tag] ?? null]));
    const listed = before[name].versions[version];
    return { name, version, tags, deprecate: listed !== undefined && !listed.deprecated };
  };
  const describe = (list) =>
    byName(
      list.filter(({ tags, deprecate }) => deprecate || Object.keys(tags).length > 0),
      ({ version, tags, deprecate }) => ({ version, tags, deprecate }),
    );
  return compare('what rollback says it changed', describe(packages), describe(expected.packages.map(listChanges)));
}

export function checkStatus({ builds }, model) {
  const numbers = (list) => list.map(({ number }) => number);
  compare('the builds that status lists', numbers(builds).reverse(), numbers(model.store.builds));
  for (const status of builds) {
    const build = model.getBuild(status.number);
    compare(`whether status calls build ${build.number} rejected`, status.rejected, build.rejected);
    for (const feed of Object.keys(FEED_TAGS)) {
      const release = model.getRelease(build, feed);
      const shown = status.feeds[feed] ?? status.unfinishedFeeds[feed];
      const actual = shown && {
        versions: Object.fromEntries(shown.packages.map((name) => [name, shown.versions?.[name] ?? shown.version])),
        whole: feed in status.feeds,
        rolledBack: shown.rolledBack !== undefined,
      };
      const expected = release && {
        versions: byName(release.packages, (pkg) => pkg.version),
        whole: release.packages.every((pkg) => pkg.published),
        rolledBack: release.packages.some((pkg) => pkg.withdrawn),
      };
      compare(`what status says of build ${build.number} on ${feed}`, actual, expected);
    }
  }
}

export function checkBoard(html, model) {
  for (const [feed, tag] of Object.entries(FEED_TAGS)) {
    const card = new RegExp(`<h2>${feed}\\b(.*?)<h2>|<h2>${feed}\\b(.*?)<table`, 's').exec(html)?.[0] ?? '';
    const shown = card.replaceAll(/<[^>]*>/g, ' ').match(/\d+\.\d+\.\d+(-[\w.]+)?/g) ?? [];
    const names = new Set(model.store.builds.flatMap(({ packages }) => packages.map(({ name }) => name)));
    const tagged = [...names].flatMap((name) => model.registry[name].tags[tag] ?? []);
    compare(`the board's card for ${feed}`, [...new Set(shown)].sort(), [...new Set(tagged)].sort());
  }
}
