import { createRequire } from 'node:module';
import semver from 'semver';
import { isAutomaticFeed } from '../config/stage.js';
import { amendError, badInput, hasCode, type ShiplaneError, toShiplaneError } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { asObject, type JsonObject } from '../packages/json-text.js';
import { canAttest, fetchSignerToken, getSignerRepository } from './attestation.js';
import { decodeJwtClaims } from './oidc.js';
import type { Publisher } from './publisher.js';
import type { Packument } from './registry.js';

/** A package that is about to be uploaded. */
export interface ProvenanceCandidate {
  name: string;
  packageJson: JsonObject;
  access?: string;
  tag: string;
  /** What the feed has of it so far. */
  packument: Packument;
}

export interface ProvenancePlan {
  /** The names of the packages that get a statement. */
  signed: string[];
  warnings: string[];
  /** Set if a package must have a statement, and this job cannot give it one. */
  refusal?: ShiplaneError;
}

/** Decides which packages get provenance: those that must have it, and those to which the npm CLI would attach it. */
export async function planProvenance(
  publisher: Publisher,
  candidates: ProvenanceCandidate[],
  dryRun = false,
): Promise<ProvenancePlan> {
  const { config, connection } = publisher.feed;
  const plan: ProvenancePlan = { signed: [], warnings: [] };
  if (config.provenance === false || config.url === undefined || candidates.length === 0) return plan;
  const required = candidates.filter((pkg) => explainNeed(publisher, pkg));
  const reasons = [...new Set(required.map((pkg) => explainNeed(publisher, pkg)))];
  const { env } = connection.invocation;
  if (!canAttest(env)) {
    if (required.length === 0) return plan;
    const signers =
      'only a GitHub Actions job with `id-token: write`, or a GitLab job with SIGSTORE_ID_TOKEN, can sign it';
    // A dry run is often made elsewhere than the promotion.
    if (dryRun) return { ...plan, warnings: [`Provenance was not checked: ${reasons.join('; ')}, and ${signers}`] };
    const refusal = badInput(
      'no-provenance',
      `This release needs provenance, and ${signers}`,
      'Promote from such a job.',
    );
    return { ...plan, refusal: addReasons(refusal, config.name, reasons) };
  }

  const others = candidates.filter((pkg) => !required.includes(pkg));
  const wanted = await Promise.all(others.map((pkg) => isAttachedByNpm(publisher, pkg)));
  const optional = others.filter((_, index) => wanted[index]);
  if (required.length + optional.length === 0) return plan;
  const claims = decodeJwtClaims(await fetchSignerToken(publisher.feed));
  const obstacle = await findProvenanceObstacle(publisher, claims, required);
  if (obstacle) return { ...plan, refusal: addReasons(obstacle, config.name, reasons) };
  plan.signed.push(...required.map(({ name }) => name));
  for (const pkg of getRepositoryVisibility(claims) === 'public' ? optional : []) {
    const found = await findProvenanceObstacle(publisher, claims, [pkg]);
    if (!found) plan.signed.push(pkg.name);
    else if (!hasCode(found, 'bad-access'))
      plan.warnings.push(`${pkg.name} gets no provenance. ${found.message.replace('\n  ', ': ')}`);
  }
  return plan;
}

/** Why the package must not go out without provenance, if it must not. */
function explainNeed(
  { feed }: Publisher,
  { name, packageJson, packument, tag }: ProvenanceCandidate,
): string | undefined {
  if (feed.config.provenance) return `the feed ${feed.config.name} asks for provenance`;
  // What a private internal or qe has is no release, and if it is a proxy, it lists the versions of npmjs as well.
  if (isAutomaticFeed(feed.config.name) && !feed.isNpmjs) return undefined;
  if (String(asObject(packageJson.publishConfig).provenance) === 'true')
    return `${name} asks for provenance in its publishConfig`;
  if (feed.isNpmjs && feed.connection.npm.text('provenance') === 'true') return "npm's settings ask for provenance";
  const { tags, versions } = packument;
  const [highest] = semver.rsort([...versions.keys()].filter((version) => semver.valid(version)));
  const last = [tags.get(tag), tags.get('latest'), highest].find(
    (version) => versions.get(version ?? '')?.dist.attestations?.provenance,
  );
  return last && `${name}@${last} has provenance, and pnpm's no-downgrade policy refuses a later version without it`;
}

function addReasons(error: ShiplaneError, feed: string, reasons: (string | undefined)[]): ShiplaneError {
  const message = [error.message, ...reasons].join('\n  ');
  return amendError(error, {
    message,
    hint: `${error.hint}\n  To release without it, set feeds.${feed}.provenance: false`,
  });
}

/** npm attaches it under trusted publishing, to a package that the registry calls public. */
async function isAttachedByNpm(publisher: Publisher, { name, packageJson }: ProvenanceCandidate): Promise<boolean> {
  const { feed, auth } = publisher;
  const settings = [asObject(packageJson.publishConfig).provenance, feed.connection.npm.text('provenance')];
  if (settings.some((value) => String(value) === 'false') || !(await auth.isTrusted(name))) return false;
  // Another registry may know nothing of provenance, and answer anything.
  return feed.isNpmjs || isPublic(publisher, name).catch(() => false);
}

async function isPublic({ feed, auth }: Publisher, name: string): Promise<boolean> {
  return feed.isPublic(name, await auth.getPublishCredentials(name));
}

/** GitHub's claim, or GitLab's. */
function getRepositoryVisibility(claims: JsonObject): unknown {
  return claims.repository_visibility ?? claims.project_visibility;
}

/**
 * Why the registry would refuse a statement for one of these packages. By the time it does, other packages may be
 * published, and Sigstore's public log holds the name of a private repository.
 */
async function findProvenanceObstacle(
  publisher: Publisher,
  claims: JsonObject,
  packages: ProvenanceCandidate[],
): Promise<ShiplaneError | undefined> {
  const { config, connection, isNpmjs } = publisher.feed;
  if (packages.length === 0) return undefined;
  try {
    const repositories = packages.map(({ name, packageJson }) => ({ name, repository: packageJson.repository }));
    checkRepositories(connection.invocation.env, repositories);
  } catch (error) {
    return toShiplaneError(error);
  }
  if (isNpmjs && claims.runner_environment === 'self-hosted')
    return badInput('no-provenance', 'npmjs takes no provenance from a self-hosted runner', 'Promote on a hosted one.');
  if (isNpmjs && (getRepositoryVisibility(claims) ?? 'public') !== 'public') {
    const message = 'npmjs takes no provenance from a repository that is not public';
    return badInput('no-provenance', message, 'Promote from a public one.');
  }
  for (const { name, access } of packages) {
    if (!name.startsWith('@') || access === 'public' || (!access && (await isPublic(publisher, name)))) continue;
    const message = `${name} would be restricted, and provenance is for public packages`;
    return badInput('bad-access', message, `Set feeds.${config.name}.access to public.`);
  }
  return undefined;
}

/** npmjs refuses a statement from any repository but the one in package.json. */
export function checkRepositories(env: Env, packages: { name: string; repository: unknown }[]): void {
  const expected = getSignerRepository(env);
  const mismatches = packages.flatMap(({ name, repository }) => {
    const named = normalizeRepositoryUrl(repository);
    return named === expected ? [] : [`${name}: ${named ?? 'no repository.url'}`];
  });
  if (mismatches.length === 0) return;
  const title = `Provenance would name ${expected}, and these packages name another repository`;
  const hint = `Promote from the repository that they name, or make a build whose repository.url is ${expected}`;
  throw badInput('provenance-mismatch', [title, ...mismatches].join('\n  '), hint);
}

/** `owner/name`, `github:owner/name`, `git@host:owner/name.git` and the URL forms, as `https://host/owner/name`. */
function normalizeRepositoryUrl(repository: unknown): string | undefined {
  const url: unknown = typeof repository === 'string' ? repository : Object(repository).url;
  if (typeof url !== 'string') return undefined;
  const hostedGitInfo: typeof import('hosted-git-info').default = createRequire(import.meta.url)('hosted-git-info');
  // The library misreads two of git's scp-like forms: `host:owner/name` and `git@host:/owner/name`.
  const text = url.trim().replace(/^([^/:]+\.[^/:]+):\/?(?!\/)/, 'ssh://$1/');
  const hosted = hostedGitInfo.fromUrl(text);
  if (hosted) return hosted.browse({ noCommittish: true });
  const other = hostedGitInfo.parseUrl(text);
  return other ? `https://${other.host}${other.pathname.replace(/(\.git)?\/?$/, '')}` : text;
}
