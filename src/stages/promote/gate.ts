import type { Config } from '../../config/config.js';
import { type Gate, gateOf, prunedError, shutGateError } from '../../ledger/gates.js';
import { type BuildState, isPublished } from '../../ledger/state.js';

/** The feed's gate. A rollback shuts it too, so that a job which is run again cannot bring a bad version back. */
export function gateFor(state: BuildState, config: Config, feed: string): Gate {
  const gate = gateOf(state, config, feed);
  const rollback = state.feeds.get(feed)?.rollback;
  if (!rollback) return gate;
  const withdrawn = {
    name: 'rollback',
    met: false,
    detail: `back to ${rollback.to}`,
    next: `shiplane promote ${state.build.number} --to ${feed} --override REASON`,
  };
  return { feed, open: false, requirements: [withdrawn, ...gate.requirements] };
}

/** No reason passes a build that has no packages. */
export function requirePackages(state: BuildState, gate: Gate): void {
  if (state.pruned) throw prunedError(state.build);
  if (state.stages.build !== 'passed') throw shutGateError(state, gate);
}

export function requireOpen(state: BuildState, gate: Gate, override?: string): void {
  requirePackages(state, gate);
  if (!gate.open && override === undefined) throw shutGateError(state, gate);
}

/** A shut gate needs no lease and no registry to be known. A finished release is read back whatever its gate says. */
export function refuseEarly(state: BuildState, config: Config, feed: string, override?: string): void {
  const gate = gateFor(state, config, feed);
  if (isPublished(state, feed)) requirePackages(state, gate);
  else requireOpen(state, gate, override);
}

export function unmetOf({ requirements }: Gate): string[] {
  return requirements.flatMap(({ name, met }) => (met ? [] : [name]));
}
