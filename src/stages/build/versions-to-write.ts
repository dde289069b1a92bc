import { isIndependent, listPackageVersions } from '../../ledger/build-versions.js';
import type { Build } from '../../ledger/builds.js';
import type { BuildRequest } from '../../toolchain/default-build/default-build.js';

/**
 * The versions that a build writes into the source. The scrape chose those of the public packages, and this chooses for
 * the rest: a shared version also goes to the root, and to private members that may build a public package.
 */
export function getVersionsToWrite(build: Build): Pick<BuildRequest, 'version' | 'versions'> {
  return { version: build.version, versions: isIndependent(build) ? listPackageVersions(build) : undefined };
}
