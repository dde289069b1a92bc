import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import semver from 'semver';
import { expect, test } from 'vitest';
import { createInvocation } from '../../src/core/invocation.js';
import { createLabel } from '../../src/ledger/labels.js';
import { computeSiblingRanges } from '../../src/packages/sibling-ranges.js';
import { openHistory } from '../../src/source/changes/project-history.js';
import { Remotes } from '../../src/source/git/remotes.js';
import { chooseVersions } from '../../src/versions/choose.js';
import { readSourcePackages } from '../../src/versions/source-packages.js';
import { ROOT, tempFolder, writeFiles } from '../support/files/folders.js';
import { commit } from '../support/files/git.js';
import { changeset, parseConfig } from '../support/rig.js';
import { installTool } from '../support/services/tools.js';

const SEED = Number(process.env.SEED ?? 2024);
const FIELDS = ['dependencies', 'dependencies', 'devDependencies', 'peerDependencies', 'optionalDependencies'];
const FORMS = [
  '^V',
  '^V',
  '~V',
  'V',
  '>=V',
  '*',
  '^FLOOR',
  'workspace:*',
  'workspace:^',
  'workspace:~',
  'workspace:^V',
];

const index = fc.nat(4);
const sometimes = (times) => fc.nat(times - 1).map((drawn) => drawn === 1);
const changesets = fc.array(
  fc.array(fc.tuple(index, fc.constantFrom('major', 'minor', 'minor', 'patch', 'patch', 'none')), {
    minLength: 1,
    maxLength: 2,
  }),
  { minLength: 1, maxLength: 3 },
);
const workspaces = fc.record({
  members: fc.array(
    fc.record({
      version: fc.tuple(fc.nat(2), fc.nat(2), fc.integer({ min: 1, max: 3 })).map((parts) => parts.join('.')),
      needs: fc.array(fc.tuple(index, fc.constantFrom(...FIELDS), fc.constantFrom(...FORMS)), { maxLength: 3 }),
      group: fc.constantFrom('fixed', 'linked', '', '', ''),
    }),
    { minLength: 2, maxLength: 5 },
  ),
  lastMember: fc.constantFrom('public', 'public', 'private', 'ignored'),
  onlyPeersOutOfRange: sometimes(3),
  alwaysDependants: sometimes(8),
  preMode: sometimes(8),
  rounds: fc.tuple(changesets, changesets),
});

/** A workspace in the folder `id`. Nothing depends on a private or ignored member, since that could not be installed. */
function describeWorkspace(drawn, id, major) {
  const { members, lastMember } = drawn;
  const nameOf = (at) => `@${id}/p${at % members.length}`;
  const shipped = members.length - (lastMember === 'public' ? 0 : 1);
  const packages = members.map(({ version, needs }, at) => {
    const packageJson: any = {
      name: nameOf(at),
      version,
      private: (at >= shipped && lastMember === 'private') || undefined,
    };
    for (const [other, field, form] of needs.filter(([other]) => other % shipped !== at)) {
      const sibling = members[other % shipped].version;
      const range = form.replace('V', sibling).replace('FLOOR', sibling.replace(/^([1-9])\..*/, '$1.0.0'));
      packageJson[field] = { ...packageJson[field], [nameOf(other % shipped)]: range };
    }
    return packageJson;
  });
  const inGroup = (kind) => [members.slice(0, shipped).flatMap(({ group }, at) => (group === kind ? nameOf(at) : []))];
  const ignore = lastMember === 'ignored' ? [nameOf(shipped)] : [];
  const files = {
    'package.json': {
      name: id,
      private: true,
      workspaces: ['p*'],
      devDependencies: { '@changesets/cli': `^${major}` },
    },
    'package-lock.json': {},
    ...Object.fromEntries(packages.map((one, at) => [`p${at}/package.json`, one])),
    '.changeset/config.json': {
      ...{ changelog: false, fixed: inGroup('fixed'), linked: inGroup('linked'), ignore },
      privatePackages: { version: true },
      ___experimentalUnsafeOptions_WILL_CHANGE_IN_PATCH: {
        onlyUpdatePeerDependentsWhenOutOfRange: drawn.onlyPeersOutOfRange,
        updateInternalDependents: drawn.alwaysDependants ? 'always' : 'out-of-range',
      },
    },
    ...(drawn.preMode && { '.changeset/pre.json': { mode: 'pre', tag: 'beta', initialVersions: {}, changesets: [] } }),
  };
  const rounds = drawn.rounds.map((list, round) =>
    Object.fromEntries(
      list.map((releases, at) => {
        const named = releases.map(([member, type]) => [nameOf(member), type]);
        const unmixed = named.filter(([name]) => ignore.includes(name) === ignore.includes(named[0][0]));
        return [`.changeset/r${round}-${at}.md`, changeset(Object.fromEntries(unmixed), 'Text')];
      }),
    ),
  );
  return { id, files, rounds, shipped: packages.slice(0, shipped) };
}

/** What a package manager publishes in place of the `workspace:` protocol. */
const toPublished = (range, version) =>
  range
    .replace(/^workspace:([*^~])$/, (_all, operator) => operator.replace('*', '') + version)
    .replace('workspace:', '');

async function runChangesetVersion(major, folders) {
  const command =
    major === 2
      ? [process.execPath, join(ROOT, 'test/support/services/changeset-version.cjs')]
      : [
          await installTool(`node-${process.platform}-${process.arch}`, '24', 'bin/node'),
          join(ROOT, 'test/support/services/changeset-3-version.mjs'),
          await installTool('@changesets/cli', '3.2.0', 'dist/index.mjs'),
        ];
  execFileSync(command[0], [...command.slice(1), ...folders], { stdio: 'pipe' });
}

test.each([2, 3])(
  '200 random workspaces get the versions and ranges of changesets %i, in two releases with no version commit',
  async (major) => {
    const all = fc
      .sample(workspaces, { seed: SEED, numRuns: 200 })
      .map((drawn, at) => describeWorkspace(drawn, `w${at}`, major));
    const [repo, oracle] = [tempFolder(), tempFolder()];
    const add = (pick) => {
      for (const one of all) for (const top of [repo, oracle]) writeFiles(join(top, one.id), pick(one));
      return commit(repo, {});
    };
    const tag = (ids, head) =>
      execFileSync('git', ['update-ref', '--stdin'], {
        cwd: repo,
        input: ids.map((id) => `create refs/tags/${id} ${head}\n`).join(''),
      });
    tag(
      all.flatMap(({ shipped }) => shipped.map(({ name, version }) => `${name}@${version}`)),
      add(({ files }) => files),
    );

    const invocation = createInvocation();
    const settings = { mode: 'independent', bump: 'changesets', ranges: 'keep' } as const;
    const counts = { same: 0, pinned: 0, peer: 0, floor: 0 };
    const faults: string[] = [];
    for (const round of [0, 1]) {
      const head = add(({ rounds }) => rounds[round]);
      const folders = all.map(({ id }) => join(oracle, id));
      await runChangesetVersion(major, folders);
      const project: any = { name: 'all', path: '.', url: repo, groups: [], commit: head };
      const histories = new Map([['.', await openHistory(new Remotes(invocation, 60_000), project)]]);
      const released: string[] = [];

      for (const { id, shipped } of all) {
        const config = parseConfig(
          JSON.stringify({ product: id, editions: { default: { cwd: id } } }),
          join(repo, 'shiplane.yaml'),
          {},
        );
        const found = await readSourcePackages(config, repo, [project]);
        const build = await chooseVersions({ ...invocation, config }, { ...found, settings, histories });
        const chosen = new Map(build.versions.packages.map((one) => [one.name, one]));
        const versions = new Map([...chosen].map(([name, { version }]) => [name, version]));
        const expected = shipped.map((_one, at) =>
          JSON.parse(readFileSync(join(oracle, id, `p${at}/package.json`), 'utf8')),
        );
        const compare = (what, ours, theirs) =>
          ours === theirs || faults.push(`release ${round + 1}, ${what}: ${ours}, not ${theirs}`);

        for (const [at, source] of shipped.entries()) {
          const { version, raised } = chosen.get(source.name)!;
          compare(source.name, version, expected[at].version);
          if (!raised) continue;
          released.push(`${source.name}@${version}`);
          const label = createLabel({ build, packages: shipped } as any, 'public', version, versions);
          for (const { field, name, specifier, newSpecifier } of computeSiblingRanges(source, label)) {
            const sibling = chosen.get(name)!;
            const theirs = toPublished(expected[at][field][name], sibling.version);
            const written = toPublished(specifier, sibling.version);
            // The deliberate differences, as docs/migrating.md lists them.
            const [kind, wanted] =
              semver.prerelease(version) || semver.prerelease(sibling.version)
                ? ['pinned', sibling.version]
                : field === 'peerDependencies' && semver.satisfies(sibling.version, written)
                  ? ['peer', written]
                  : round > 0 &&
                      sibling.declared !== sibling.version &&
                      (!sibling.raised || field === 'peerDependencies')
                    ? ['floor', theirs.replace(/\d.*/, sibling.version)]
                    : ['same', theirs];
            counts[wanted === theirs ? 'same' : kind]++;
            compare(`${source.name} ${field} ${name} ${specifier}`, newSpecifier, wanted);
          }
        }
      }
      if (round === 0) tag(released, head);
    }
    expect(faults, `seed ${SEED}`).toEqual([]);
    expect(counts.same).toBeGreaterThan(3 * (counts.pinned + counts.peer + counts.floor));
  },
  300_000,
);
