// What `status COMMIT` and the page of a commit say beyond the build's own status.

import type { Config } from '../config/config.js';
import { formatTime, listFirst } from '../core/text.js';
import { findFirstRelease } from '../ledger/first-release.js';
import { isTitledByPackages, toVersionMap } from '../ledger/release.js';
import type { FoundCommit } from '../source/changes/find-commit.js';
import type { Store } from '../store/store.js';
import type { CommitStatus } from './status-document.js';

export async function getCommitStatus(
  context: { store: Store; config: Config },
  found: FoundCommit,
): Promise<CommitStatus> {
  const first = await findFirstRelease(context, found);
  if (!first) return { id: found.commit };
  const { build, release, rollback } = first;
  const toRecord = (packages: typeof release.leftOut): Record<string, string> =>
    Object.fromEntries(toVersionMap(packages));
  return {
    id: found.commit,
    firstRelease: {
      number: build.number,
      line: build.line,
      version: release.version,
      versions: isTitledByPackages(build) && toRecord(release.packages),
      leftOut: release.leftOut.length > 0 ? toRecord(release.leftOut) : undefined,
      at: release.at,
      rolledBack: rollback !== undefined,
    },
  };
}

/** `line` is that of the build which is shown. */
export function describeFirstRelease({ firstRelease }: CommitStatus, line: string): string {
  if (!firstRelease) return 'No release has it yet.';
  const { number, version, versions, leftOut, at, rolledBack } = firstRelease;
  const list = (packages: Record<string, string>): string =>
    listFirst(
      Object.entries(packages).map((pkg) => pkg.join('@')),
      10,
    );
  const where = firstRelease.line === line ? '' : ` of ${firstRelease.line}`;
  return [
    `It was first released in ${versions ? list(versions) : version}, from build ${number}${where}, ${formatTime(at)}.`,
    leftOut && `That release leaves out ${list(leftOut)}.`,
    rolledBack && 'That release had a rollback.',
  ]
    .filter(Boolean)
    .join(' ');
}
