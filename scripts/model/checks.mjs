// Compares what the registry holds, and what Shiplane says, with the model.
import { isDeepStrictEqual } from 'node:util';
import { FEED_TAGS, feedOfTag } from './model.mjs';

export class Disagreement extends Error {}

export function compare(what, actual, expected) {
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
  const said = packages.flatMap(({ name, version, tags, deprecate }) => [
    ...Object.entries(tags).map(([tag, to]) => `${name}: ${tag} → ${to}`),
    ...(deprecate ? [`${name}: deprecate ${version}`] : []),
  ]);
  const done = Object.entries(after).flatMap(([name, { tags, versions }]) => [
    ...Object.keys(before[name].tags)
      .filter((tag) => tags[tag] !== before[name].tags[tag])
      .map((tag) => `${name}: ${tag} → ${tags[tag] ?? null}`),
    ...Object.keys(versions)
      .filter((version) => versions[version].deprecated !== before[name].versions[version].deprecated)
      .map((version) => `${name}: deprecate ${version}`),
  ]);
  return compare('what rollback says it changed', said.sort(), done.sort());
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
        rolledBack: release.packages.some((pkg) => pkg.withdrawnAt),
      };
      compare(`what status says of build ${build.number} on ${feed}`, actual, expected);
      const later = model.findOvertaker(build, feed);
      const obstacle = model.findObstacle(build, feed) ?? (later && `the later build ${later.number} has the tag`);
      // Whether a build that named no branch is of the same line may take git to tell, which only `promote` asks.
      if (later && !model.findObstacle(build, feed) && [build, later].some(({ line }) => line === 'HEAD')) continue;
      const gate = `whether status shows build ${build.number}'s gate to ${feed} open (${obstacle ?? 'no obstacle'})`;
      // Only the registry knows whether a build that raises nothing still owes it a package.
      if (!release && build.packages.some((pkg) => pkg.raised)) compare(gate, status.gates[feed].open, !obstacle);
    }
  }
}

/** The start of a card's row: `TAG NAME@VERSION`. With no tag it is the feed's, and with no name it is every package's. */
const CARD_ROW = /^(?:(?<tag>[a-z][\w.-]*) )?(?:(?<name>\w+)@)?(?<version>\d+\.\d+\.\d+[\w.-]*)(?!.*by the store)/s;

export function checkBoard(html, model) {
  const names = [...new Set(model.store.builds.flatMap(({ packages }) => packages.map(({ name }) => name)))];
  for (const [feed, feedTag] of Object.entries(FEED_TAGS)) {
    const [card] = (html.split(`<h2>${feed}</h2>`)[1] ?? '').split(/<(?:li|div) class="card/);
    const shown = card
      .split('<li>')
      .flatMap((row) => CARD_ROW.exec(row.replaceAll(/<[^>]*>/g, ''))?.groups ?? [])
      .flatMap(({ tag = feedTag, name, version }) => (name ? [name] : names).map((name) => ({ tag, name, version })));
    const tagged = names
      .flatMap((name) => Object.entries(model.registry[name].tags).map(([tag, version]) => ({ tag, name, version })))
      .filter(({ tag }) => feedOfTag(tag) === feed);
    const describe = (list) => list.map(({ tag, name, version }) => `${tag} ${name}@${version}`).sort();
    compare(`the board's card for ${feed}`, describe(shown), describe(tagged));

    const alerts = html.matchAll(new RegExp(`Build (\\d+)</a> is rejected, and still live on ${feed}`, 'g'));
    const live = tagged.flatMap((pkg) => model.findRelease(pkg) ?? []).filter((release) => release.feed === feed);
    compare(
      `the rejected builds that the board calls live on ${feed}`,
      [...alerts].map(([, number]) => Number(number)).sort(),
      [...new Set(live.flatMap(({ build }) => (build.rejected ? build.number : [])))].sort(),
    );
  }
}
