// Judges a finished seed from the outside: the store's keys, the registries' contents, the proxy's record of each
// publish and the tests' own record of each pass. It uses none of Shiplane's code.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { ListObjectsV2Command, S3Client } from '@aws-sdk/client-s3';
import { FEEDS } from './feeds.mjs';
import { FIRST_BUILD, PACKAGES, PLATFORMS } from './product.mjs';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const TAGS = { internal: 'ci', qe: 'qe', prerelease: 'next', public: 'latest' };

async function keysUnder(world, folder) {
  if (!world.bucket) return readdir(join(world.state, 'store', folder), { recursive: true }).catch(() => []);
  const [Bucket, prefix] = world.bucket.url.slice('s3://'.length).split('/');
  const client = new S3Client({ ...world.bucket, credentials: world.s3Keys });
  const { Contents = [] } = await client.send(new ListObjectsV2Command({ Bucket, Prefix: `${prefix}/${folder}/` }));
  return Contents.map(({ Key }) => Key.slice(`${prefix}/${folder}/`.length));
}

export async function buildNumbers(world) {
  const claims = await keysUnder(world, 'soak/index/builds');
  return claims
    .flatMap((key) => /-(\d+)\.json$/.exec(key)?.[1] ?? [])
    .map(Number)
    .sort((a, b) => a - b);
}

export async function audit(world) {
  const releases = (await Promise.all(FEEDS.map((feed) => releasesOn(world, feed)))).flat();
  return [
    ...(await numbers(world)),
    ...wholeReleases(releases),
    ...tags(releases),
    ...gates(world, releases),
    ...manners(world),
  ];
}

/** Each version on a feed, with the stamp and the pins of each package that has it. */
async function releasesOn({ registries, scope }, feed) {
  const releases = new Map();
  for (const name of Object.keys(PACKAGES)) {
    const reply = await fetch(`${registries.feeds[feed].url}${scope}%2f${name}`);
    const { versions = {}, 'dist-tags': distTags } = reply.ok ? await reply.json() : {};
    for (const [version, { dist, dependencies = {} }] of Object.entries(versions)) {
      const tar = gunzipSync(await (await fetch(dist.tarball)).arrayBuffer()).toString('latin1');
      const [stamp, build] = /(?<=\0)(\d+) \d+-\d+(?=\n)/.exec(tar);
      if (!releases.has(version)) releases.set(version, { feed, version, build: Number(build), packages: [] });
      releases.get(version).packages.push({
        name,
        stamp,
        build: Number(build),
        pins: Object.values(dependencies),
        tagged: distTags[TAGS[feed]],
      });
    }
  }
  return [...releases.values()];
}

async function numbers(world) {
  const taken = await buildNumbers(world);
  const sources = (await keysUnder(world, 'soak/2.1.0')).filter((key) => key.endsWith('-source.tar.gz'));
  return [
    taken.some((number, index) => number !== FIRST_BUILD + index) && `build numbers have a gap or a twin: ${taken}`,
    sources.length !== taken.length && `${taken.length} numbers were taken, and ${sources.length} sources stored`,
  ].filter(Boolean);
}

function wholeReleases(releases) {
  const faults = [];
  const stamps = new Map();
  for (const { feed, version, build, packages } of releases) {
    const what = `${version} on ${feed}`;
    if (packages.length !== Object.keys(PACKAGES).length)
      faults.push(`${what} has only ${packages.map(({ name }) => name)}`);
    if (packages.some((found) => found.build !== build)) faults.push(`${what} mixes builds`);
    if (packages.some(({ pins }) => pins.some((pin) => pin !== version))) faults.push(`${what} pins another version`);
    if (/-b\d/.test(version) && Number(version.split('-b')[1]) !== build) faults.push(`${what} holds build ${build}`);
    if (releases.filter((other) => other.feed === feed && other.build === build).length > 1)
      faults.push(`build ${build} is on ${feed} twice`);
    for (const { name, stamp } of packages) {
      if ((stamps.get(`${build} ${name}`) ?? stamp) !== stamp) faults.push(`${name} of ${what} was built again`);
      stamps.set(`${build} ${name}`, stamp);
    }
  }
  const sequence = releases
    .filter(({ feed }) => feed === 'prerelease')
    .map(({ version }) => Number(version.split('-db')[1]));
  if (sequence.sort((a, b) => a - b).some((seq, index) => seq !== index + 1))
    faults.push(`db numbers have a gap: ${sequence}`);
  return faults;
}

/** The labels are padded, so the highest version is also the last as text. */
function tags(releases) {
  return releases.flatMap(({ feed, version, packages }) =>
    packages
      .filter(({ tagged = '' }) => tagged < version)
      .map(({ name, tagged }) => `the tag of ${name} on ${feed} is on ${tagged}, below ${version}`),
  );
}

function gates({ publishes, commands }, releases) {
  return publishes.flatMap(({ feed, name, version, dependencies = {}, passes, at, sender }, index) => {
    const { build } = releases.find((release) => release.feed === feed && release.version === version) ?? {};
    const passed = (stage) => PLATFORMS.every((platform) => passes.includes(`${stage} ${build} ${platform}\n`));
    const verdicts = (verb) => commands.filter(({ args }) => args[0] === verb && args[1] === build);
    // A rejection binds a command that started after it was recorded, unless an approval may have come since.
    const rejected = verdicts('reject').some(
      (rejection) =>
        rejection.code === 0 &&
        rejection.endedAt < sender.startedAt &&
        !verdicts('approve').some((approval) => approval.startedAt < at && approval.endedAt > rejection.startedAt),
    );
    const isOut = (dependency) =>
      publishes
        .slice(0, index)
        .some((earlier) => earlier.feed === feed && earlier.name === dependency && earlier.version === version);
    return [
      feed !== 'internal' && !passed('unit') && 'before its unit tests passed',
      (feed === 'prerelease' || feed === 'public') && !passed('functional') && 'before its functional tests passed',
      feed === 'public' && !verdicts('approve').some(({ startedAt }) => startedAt < at) && 'with no approval',
      rejected && 'after it was rejected',
      !Object.keys(dependencies).every(isOut) && 'before its dependency',
    ].flatMap((reason) =>
      reason ? `shut gate passed: ${name}@${version} of build ${build} went to ${feed} ${reason}` : [],
    );
  });
}

/** However a command fails, it says why in its own words. */
function manners({ commands }) {
  return commands
    .filter(
      ({ code, signal, stdout, stderr }) =>
        !signal &&
        (code > 4 ||
          /^\s+at .*:\d+:\d+\)?$/m.test(stderr) ||
          /"code": "unexpected"/.test(stdout) ||
          !stdout.startsWith('{')),
    )
    .map(({ args, code, stderr }) => `${args.join(' ')} crashed with ${code}: ${stderr.slice(-600)}`);
}
