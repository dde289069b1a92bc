// The package checks in a promotion past qe.

import { gateShut, type ShiplaneError } from '../../core/errors.js';
import { plural } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import type { Feed } from '../../feeds/feed.js';
import type { Packument } from '../../feeds/registry.js';
import {
  findUnfinishedCheck,
  listErrors,
  listPackageFindings,
  narrowChecks,
  withCheckResults,
} from '../../ledger/findings.js';
import type { BuildState } from '../../ledger/state.js';
import { REGISTRY_UNREADABLE, TOOL_MISSING } from '../../packages/checks/finding.js';
import type { Package } from '../../packages/read.js';
import { checkBuild } from '../checks/check-build.js';
import type { Plan, PlannedFindings, PromoteOptions } from './promotion.js';

interface FindingsRequest extends Pick<PromoteOptions, 'override' | 'dryRun'> {
  preview?: boolean;
  confirmed?: Plan;
}

interface Outgoing {
  /** The feed's packages as they were built, and the names of those that go out. */
  all: readonly Package[];
  names: string[];
  feed: Feed;
  /** What the feed has of each, if it could be read. */
  packuments?: ReadonlyMap<string, Packument>;
}

export async function planFindings(
  pipeline: Pipeline,
  state: BuildState,
  { all, names, feed, packuments }: Outgoing,
  { override, dryRun, preview, confirmed }: FindingsRequest,
): Promise<PlannedFindings> {
  const { config } = pipeline;
  const recorded = narrowChecks(state, feed.config.name);
  const known = withCheckResults(recorded, confirmed?.findings.fresh ?? []);
  const { results, warnings } = await checkBuild(pipeline, known, all, { names, target: { feed, packuments } });
  const checked = { ...state, checks: results };
  const packages = listPackageFindings(config, checked).filter(({ name }) => names.includes(name));
  const fresh = [...results.values()].filter((result) => result !== recorded.checks.get(result.name));

  // A dry run often has no credentials on purpose.
  const unread = findUnfinishedCheck(config, checked, [REGISTRY_UNREADABLE]);
  if (unread && dryRun) warnings.push(`With no more access than this, the promotion would stop. ${unread.message}`);
  const unfinished = findUnfinishedCheck(config, checked, [TOOL_MISSING]) ?? (dryRun ? undefined : unread);
  const seen = new Set(listErrors(listPackageFindings(config, known)).map(({ id }) => id));
  const unseen = listErrors(packages).filter(({ id }) => !seen.has(id));
  // Whoever is shown this plan, and then asked, sees them now.
  const isAsked = preview && !dryRun;
  const notCovered = override !== undefined && unseen.length > 0 && !isAsked;
  return {
    packages,
    fresh,
    warnings,
    refusal: unfinished ?? (notCovered ? notCoveredError(unseen.length) : undefined),
  };
}

function notCoveredError(count: number): ShiplaneError {
  const message = `The override does not cover ${plural(count, 'error')} that the package checks had not shown before`;
  const hint =
    'Nothing was published. Once a promotion that is no dry run has shown them, the same command overrides them too.';
  return gateShut(message, hint);
}
