import { dirname, resolve } from 'node:path';
import { isBranchName, matchesBranch } from '../config/branches.js';
import type { Config } from '../config/config.js';
import { badInput } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import { listCheckoutBranches, openCheckout } from './git/checkout.js';
import { Remotes } from './git/remotes.js';
import { absoluteUrl, openManifestCheckout } from './open-manifest.js';

/** The branches that `source.branches` names now, in the order of its patterns. */
export async function listSourceBranches(invocation: Invocation, config: Config): Promise<string[]> {
  const { branches: patterns = [] } = config.source;
  const { place, names } = await listAllBranches(invocation, config);
  const found = patterns.flatMap((pattern) => names.filter((name) => matchesBranch([pattern], name)));
  if (found.length > 0) return [...new Set(found.filter(isBranchName))];
  const message = `${place} has no branch that matches ${patterns.join(', ')}`;
  throw badInput('unknown-line', message, 'Correct source.branches, or make the branch.');
}

async function listAllBranches(
  invocation: Invocation,
  { source, folder }: Config,
): Promise<{ place: string; names: string[] }> {
  if (source.repo) {
    const remotes = new Remotes(invocation, source.timeout);
    const url = remotes.withoutLogin(absoluteUrl(source.repo, folder));
    const refs = await remotes.listRefs({ label: 'the branches', url });
    return { place: url, names: [...refs.keys()].flatMap((ref) => /^refs\/heads\/(.+)/.exec(ref)?.[1] ?? []) };
  }
  const { top } = await (source.manifest
    ? openManifestCheckout(invocation, dirname(resolve(folder, source.manifest)))
    : openCheckout(invocation, folder));
  return { place: top, names: await listCheckoutBranches(invocation, top) };
}
