import { buildFolder, readBuild } from '../../ledger/builds.js';
import { artifactsIn } from '../../ledger/facts.js';
import { readFacts } from '../../ledger/ledger.js';
import type { Artifact } from '../../store/artifacts.js';
import { isValidKey, type Store } from '../../store/store.js';
import { ifDamaged } from '../damage.js';

/** What the ledger records of the files of the build in whose folder `path` lies, by key. */
export async function recordedFiles(store: Store, path: string): Promise<Map<string, Artifact>> {
  // Whoever repairs a damaged ledger needs to see its files.
  const records = await recordsAbout(store, path).catch(ifDamaged);
  return new Map(artifactsIn(records).map((artifact) => [artifact.key, artifact]));
}

async function recordsAbout(store: Store, path: string): Promise<unknown[]> {
  const [, folder, product = '', number] = /^(([^/]+)\/[^/]+\/(\d+))(?:\/|$)/.exec(path) ?? [];
  const build = folder && isValidKey(folder) ? await readBuild(store, product, Number(number)) : undefined;
  return build && buildFolder(build) === folder ? [build, await readFacts(store, build)] : [];
}
