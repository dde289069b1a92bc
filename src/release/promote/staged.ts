import { badInput, failed, type ShiplaneError, unfinished } from '../../core/errors.js';
import type { Publisher } from '../../feeds/publisher.js';
import type { Packument } from '../../feeds/registry.js';
import type { StagedVersion } from '../../feeds/staging.js';
import type { UploadReceipts } from '../../ledger/upload-receipts.js';
import type { Plan, PlannedPackage, PublishResult, StagedUpload, StartedRelease } from './promotion.js';
import { compareTarball, readBack, readPublishedState, waitUntilVisible } from './read-back.js';
import { isOnFeed, type Release, titlePromotion } from './release.js';
import { needsUpload, resolveAccess } from './upload.js';

type TaggedPackage = Omit<PlannedPackage, 'published'>;

/** An approved stage is gone a moment before its version shows, and a rejected one is just gone. */
const APPROVAL_LAG_MS = 10_000;

/** Adds what a staged feed has of a package, live or staged. With `restage`, a stage that is gone counts as never made. */
export async function readStagedPackage(
  publisher: Publisher,
  receipts: UploadReceipts,
  pkg: TaggedPackage,
  packument: Packument | undefined,
  restage = false,
): Promise<PlannedPackage> {
  const { feed, staging } = publisher;
  const { name, version, integrity } = pkg;
  const recorded = await receipts.readStagedUpload(pkg);
  const receipt = recorded?.integrity === integrity ? recorded : undefined;
  const sent = { ...pkg, accepted: pkg.accepted || receipt !== undefined };
  const planned = { ...pkg, published: await readPublishedState(feed, sent, packument) };
  if (!needsUpload(planned)) return planned;

  const found = await staging.find(name, version);
  if (typeof found === 'object') return { ...planned, stagedUpload: await compareStagedVersion(publisher, pkg, found) };
  if (!receipt || restage) return planned;
  const { id } = receipt;
  const status = await feed.fetchVersionStatus(name, version);
  if (status === 'blocked')
    return { ...planned, stagedUpload: { found: 'rejected', id, reason: `the registry's scan blocked ${version}` } };
  if (found === 'unknown' || status === 'staged') return { ...planned, stagedUpload: { found: 'unchecked', id } };
  if (status === 'published' || status === 'validating') return { ...planned, accepted: true };
  const published = await waitUntilVisible(feed, sent, planned.published, Math.min(feed.publishWait, APPROVAL_LAG_MS));
  if (published.found !== 'nothing') return { ...planned, published };
  return { ...planned, stagedUpload: { found: 'rejected', id, reason: `the stage of ${version} was rejected` } };
}

/** The digest in the listing is not enough: an approval publishes the tarball, whatever the listing says. */
async function compareStagedVersion(
  { feed, staging }: Publisher,
  pkg: TaggedPackage,
  staged: StagedVersion,
): Promise<StagedUpload> {
  const { id, tag = pkg.tag } = staged;
  const file = `${pkg.file}.staged`;
  const served = await staging.download(staged, file);
  if (served === undefined) return { found: 'unchecked', id };
  const differences = served === pkg.integrity ? '' : await compareTarball(feed, file, pkg);
  if (differences) return { found: 'other', id, reason: `${pkg.version} is staged with other content: ${differences}` };
  if (tag !== pkg.tag)
    return { found: 'other', id, reason: `${pkg.version} is staged with the tag ${tag}, not ${pkg.tag}` };
  return { found: 'same', id, staged };
}

/** Approving the rest of a release with one stage rejected would leave it half live. */
export function refuseRejectedStaging({ release, packages, state }: Plan): void {
  const rows = packages.flatMap(({ name, stagedUpload }) =>
    stagedUpload?.found === 'rejected' ? `${name}: ${stagedUpload.reason}` : [],
  );
  if (rows.length === 0) return;
  const { number } = state.build;
  const hint = [
    `To stage it again: shiplane promote ${number} --to ${release.feed} --restage`,
    `To give the build up: shiplane reject ${number} --note WHY`,
    'If it was approved just now, run the same command again.',
  ];
  throw failed(
    'stage-rejected',
    [`${release.build} cannot go live on ${release.feed}`, ...rows].join('\n  '),
    hint.join('\n  '),
  );
}

/** Refuses `--approve-staged` before anything is staged or approved, if these credentials cannot approve. */
export function checkApprover({ packages }: Plan, { feed, staging }: Publisher): void {
  if (staging.isLoggedIn || !packages.some((pkg) => pkg.stagedUpload || needsUpload(pkg))) return;
  const message = `Approving needs the login of a maintainer, who may list what is staged on ${feed.connection.label}`;
  throw badInput('no-credentials', message, feed.credentials.hint);
}

export function stagingConflictHint({ release, packages, state }: Plan): string | undefined {
  const ids = packages.flatMap(({ stagedUpload }) => (stagedUpload?.found === 'other' ? (stagedUpload.id ?? []) : []));
  if (ids.length === 0) return undefined;
  return [
    'Find out who staged it, and do not approve it. Reject it, and stage the tested one:',
    ...ids.map((id) => `npm stage reject ${id} --registry ${release.url}`),
    `shiplane promote ${state.build.number} --to ${release.feed} --restage`,
  ].join('\n  ');
}

/** Stages a package unless it is staged or live, and approves it if the plan says so. */
export async function stageOrApprove(started: StartedRelease, planned: PlannedPackage): Promise<PublishResult> {
  const { plan, publisher, receipts } = started;
  const { feed, staging } = publisher;
  const before = planned.published.packument;
  const stagedUpload = needsUpload(planned) ? await stagePackage(started, planned) : planned.stagedUpload;
  const finish = async (accepted: boolean, uploadedByThisRun = false): Promise<PublishResult> => {
    const state =
      stagedUpload || needsUpload(planned)
        ? await readPublishedState(feed, { ...planned, accepted })
        : planned.published;
    return readBack(started, planned, { before, state, accepted, uploadedByThisRun });
  };
  if (!stagedUpload) return finish(planned.accepted);
  const { id: stageId } = stagedUpload;
  if (stagedUpload.found === 'other' || stagedUpload.found === 'rejected')
    return { outcome: 'conflict', stageId, message: stagedUpload.reason };
  await receipts.addStagedUpload(planned, stageId);
  if (!plan.approveStaged) return { outcome: 'staged', stageId };
  if (stagedUpload.found !== 'same' || stagedUpload.staged.status === 'validating')
    return { outcome: 'staged', stageId, message: 'the registry is still checking it' };

  const approved = (await staging.approve(stagedUpload.staged)) === 'approved';
  // From now on the stage is gone, and this tells a later run that it was not rejected.
  if (approved) await receipts.add(planned);
  return finish(true, approved);
}

/** Gives nothing if the version has gone live since the plan. */
async function stagePackage(
  { plan, publisher, receipts, provenance }: StartedRelease,
  planned: PlannedPackage,
): Promise<StagedUpload | undefined> {
  const { feed, staging } = publisher;
  const { name, version } = planned;
  const sent = await staging.stage({
    ...planned,
    access: resolveAccess(feed, planned),
    provenance: provenance.get(name),
  });
  if (sent.outcome === 'staged') await receipts.addStagedUpload(planned, sent.id);
  if (sent.outcome === 'staged' && !plan.approveStaged) return { found: 'unchecked', id: sent.id };
  const found = await staging.find(name, version);
  if (typeof found === 'object') return compareStagedVersion(publisher, planned, found);
  if (sent.outcome === 'staged') return { found: 'unchecked', id: sent.id };
  if (found === 'none' || (await feed.fetchPackument(name)).versions.has(version)) return undefined;

  // It is staged, and these credentials cannot see by whom. Most often that was a run which was killed.
  const receipt = await receipts.readStagedUpload(planned);
  if (sent.isOwn) return { found: 'unchecked' };
  if (receipt?.integrity === planned.integrity) return { found: 'unchecked', id: receipt.id };
  if (receipt) return { found: 'other', id: receipt.id, reason: `${version} is still staged from another build` };
  const message = `${name}@${version} was staged already, and these credentials cannot check it. --approve-staged will`;
  feed.connection.invocation.emit({ type: 'warning', message });
  return { found: 'unchecked' };
}

/** The end of a promotion in which nothing went wrong, and some packages are not approved. */
export function stagedError({ state, approveStaged }: Plan, release: Release): ShiplaneError {
  const { feed, url } = release;
  const outgoing = release.packages.filter(({ outcome }) => outcome !== 'unchanged');
  const title = `${titlePromotion(release)} is staged on ${feed}: ${outgoing.filter(isOnFeed).length} of ${outgoing.length} are live`;
  const command = `shiplane promote ${state.build.number} --to ${feed}`;
  if (approveStaged)
    return unfinished(
      'staged',
      `${title}, and the registry is still checking the next`,
      'Run the same command again in a few minutes.',
    );
  const withNpm = `Or approve each in the order shown, with npm stage approve ID --registry ${url}`;
  return unfinished(
    'staged',
    title,
    `To check and approve them: ${command} --approve-staged\n  ${withNpm}\n  and then run: ${command}`,
  );
}
