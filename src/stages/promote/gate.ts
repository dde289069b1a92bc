import type { Config } from '../../config/config.js';
import { gateShut, type ShiplaneError } from '../../errors.js';
import { buildId, prunedError } from '../../ledger/builds.js';
import { type Gate, gateOf } from '../../ledger/gates.js';
import { type BuildState, isPublished } from '../../ledger/state.js';
import { table } from '../../report/table.js';
import { oneLine } from '../../text.js';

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
  const gate = gateOf(state, config, feed);
  if (isPublished(state, feed)) requirePackages(state, gate);
  else requireOpen(state, gate, override);
}

export function shutGateError({ build }: BuildState, gate: Gate): ShiplaneError {
  const unmet = gate.requirements.filter((requirement) => !requirement.met);
  const rows = unmet.map(({ name, detail, next = '' }) => [name, oneLine(detail), next]);
  const wide = table(rows, '  ', 3);
  const narrow = table(
    rows.flatMap(([name = '', detail = '', next = '']) => [
      [name, detail],
      ['', next],
    ]),
    '  ',
    3,
  );
  const lines = wide.every((line) => line.length <= 80) ? wide : narrow.filter(Boolean);
  const message = [`${buildId(build)} cannot go to ${gate.feed}`, ...lines].join('\n');
  return gateShut(message, unmet[0]?.next ?? '').withResult({ build: buildId(build), feed: gate.feed, gate });
}
