import type { Config } from '../config/config.js';
import { buildId } from '../ledger/builds.js';
import type { BuildState } from '../ledger/state.js';

export interface BuildStatus {
  build: string;
  stages: BuildState['stages'];
  feeds: Record<string, { version: string }>;
}

export function statusOf(state: BuildState, _config: Config): BuildStatus {
  const feeds = [...state.feeds].map(([name, { release }]) => [name, { version: release.version }]);
  return { build: buildId(state.build), stages: state.stages, feeds: Object.fromEntries(feeds) };
}
