import type { Config } from '../../config/config.js';
import { type Gate, gateOf, prunedError, shutGateError } from '../../ledger/gates.js';
import type { BuildState } from '../../ledger/state.js';

/** The feed's gate. A rollback shuts it too, so that a job which is run again cannot bring a bad version back. */
export function gateFor(state: BuildState, config: Config, feed: string): Gate {
  const gate = gateOf(state, config, feed);
  const rollback = state.feeds.get(feed)?.rollback;
  if (!rollback) return gate;
  const withdrawn = {
    name: 'rollback',
    met: false,
    detail: `by ${rollback.by}, to ${rollback.to}`,
    next: `shiplane promote ${state.build.number} --to ${feed} --override REASON`,
  };
  return { feed, open: false, requirements: [withdrawn, ...gate.requirements] };
}

/** No reason passes a build that has no packages. */
export function requirePackages(state: BuildState, gate: Gate): void {
  if (state.pruned) throw prunedError(state.build);
  if (state.stages.build !== 'passed') throw shutGateError(state, gate);
}

export function requireOpen(state: BuildState, gate: Gate, override: string | undefined): void {
  requirePackages(state, gate);
  if (!gate.open && override === undefined) throw shutGateError(state, gate);
}
