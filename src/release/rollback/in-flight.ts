import { type ShiplaneError, unfinished } from '../../core/errors.js';
import type { Publisher } from '../../feeds/publisher.js';
import type { Packument } from '../../feeds/registry.js';
import type { FeedRelease, PackageRelease } from '../../ledger/release.js';
import { UploadReceipts } from '../../ledger/upload-receipts.js';
import type { Store } from '../../store/store.js';

/** A version that the feed does not show, and that can still go live with its tag. */
export interface InFlightVersion {
  name: string;
  version: string;
  /** `accepted`: the registry may publish it at any moment. `staged`: it does so when somebody approves it. */
  state: 'accepted' | 'staged';
  stageId?: string;
}

/** What of an unfinished release a rollback cannot withdraw yet. */
export async function findInFlightVersions(
  store: Store,
  product: string,
  { feed, staging }: Publisher,
  release: FeedRelease,
  packuments: ReadonlyMap<string, Packument>,
): Promise<InFlightVersion[]> {
  if (release.status === 'published') return [];
  const receipts = new UploadReceipts(store, product, feed.config);
  const check = async ({ name, version }: PackageRelease): Promise<InFlightVersion[]> => {
    const pkg = { name, version };
    if (packuments.get(name)?.versions.has(version)) return [];
    const status = await feed.fetchVersionStatus(name, version);
    if (status === 'blocked' || status === 'deleted') return [];
    if (await receipts.has(pkg)) return [{ ...pkg, state: 'accepted' }];
    const receipt = await receipts.readStagedUpload(pkg);
    const stage = receipt || feed.config.staged ? await staging.find(name, version) : 'none';
    if (typeof stage === 'object') return [{ ...pkg, state: 'staged', stageId: stage.id }];
    if (status === 'staged' || (stage === 'unknown' && receipt))
      return [{ ...pkg, state: 'staged', stageId: receipt?.id }];
    // A run that was killed during its upload left no receipt. If npmjs does not say, only time tells.
    const mayBeScanned = feed.isNpmjs && !status && Date.now() - Date.parse(release.at) < feed.publishWait;
    return mayBeScanned || status === 'validating' || status === 'published' ? [{ ...pkg, state: 'accepted' }] : [];
  };
  return (await Promise.all(release.packages.map(check))).flat();
}

export function describeInFlight({ name, version, state }: InFlightVersion): string {
  return `${name}@${version} ${state === 'staged' ? 'is staged, and can still be approved' : 'is not shown yet, and may still go live with its tag'}`;
}

export function inFlightError(feed: string, url: string | undefined, versions: InFlightVersion[]): ShiplaneError {
  const message = [`The rollback of ${feed} is not finished`, ...versions.map(describeInFlight)].join('\n  ');
  const rejections = versions.flatMap(({ state, stageId = 'ID' }) =>
    state === 'staged' ? `npm stage reject ${stageId} --registry ${url}` : [],
  );
  return rejections.length > 0
    ? unfinished('staged', message, ['Reject each stage, and run the same command again:', ...rejections].join('\n  '))
    : unfinished(
        'not-visible-yet',
        message,
        'The registry may still be scanning it. Run the same command again once it shows.',
      );
}
