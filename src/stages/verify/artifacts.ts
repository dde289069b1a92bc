import { ShiplaneError } from '../../errors.js';
import { artifactsIn } from '../../ledger/facts.js';
import type { BuildState } from '../../ledger/state.js';
import { mapParallel } from '../../parallel.js';
import { type Artifact, checkArtifact } from '../../store/artifacts.js';
import type { Pipeline } from '../pipeline.js';

export interface DamagedFile {
  /** An absolute path or an `s3://` URL. */
  location: string;
  outcome: 'changed' | 'missing';
  /** The package, if the file is the tarball of one. */
  name?: string;
}

export interface StoreProof {
  /** How many stored files were checked against their digests. */
  files: number;
  damaged: DamagedFile[];
}

/** Reads every file that a build's ledger names. */
export async function verifyStore({ store, signal }: Pipeline, state: BuildState): Promise<StoreProof> {
  const artifacts = new Map(artifactsIn([state.build, state.facts]).map((artifact) => [artifact.key, artifact]));
  const packages = state.facts.flatMap((fact): { name: string; tarball: Artifact }[] =>
    'packages' in fact ? (fact.packages ?? []) : [],
  );
  const check = async (artifact: Artifact): Promise<DamagedFile[]> => {
    signal.throwIfAborted();
    const outcome = await checkArtifact(store, artifact).catch(damageOf);
    const name = packages.find(({ tarball }) => tarball.key === artifact.key)?.name;
    return outcome ? [{ location: store.locate(artifact.key), outcome, name }] : [];
  };
  const found = await mapParallel([...artifacts.values()], 8, check);
  return { files: artifacts.size, damaged: found.flat() };
}

/** For `.catch()`: what happened to a stored file. Any other error stays one. */
export function damageOf(error: unknown): DamagedFile['outcome'] {
  if (error instanceof ShiplaneError && error.code === 'store-damaged') return 'changed';
  if (error instanceof ShiplaneError && error.code === 'artifact-missing') return 'missing';
  throw error;
}
