import { isStage, LINK_NAMES } from '../../config/stage-names.js';
import { type Html, html } from '../../report/html.js';
import type { BuildStatus } from '../../report/status.js';
import { mark, type Tone } from './parts.js';

/** A stage or a feed, and how one build stands there. */
export interface Stop {
  name: string;
  tone: Tone;
  /** The same in words. */
  state: string;
  /** Its version, on a feed that it has reached. */
  version?: string;
}

/** The stops of some builds, in the pipeline's order. */
export function stopNames(builds: readonly BuildStatus[]): string[] {
  const used = new Set(builds.flatMap(({ stages, gates, feeds }) => Object.keys({ ...stages, ...gates, ...feeds })));
  return [...new Set([...LINK_NAMES, ...used])].filter((name) => used.has(name));
}

/** Gives `undefined` for a stage that the build's plan lacks. */
export function stopOf(build: BuildStatus, name: string): Stop | undefined {
  if (!isStage(name)) return feedStop(build, name);
  const status = build.stages[name];
  return status && { name, tone: status, state: status };
}

export function feedStop(build: BuildStatus, name: string): Stop {
  const [published, begun] = [build.feeds, build.unfinishedFeeds].map((feeds) =>
    new Map(Object.entries(feeds)).get(name),
  );
  if (published?.rolledBack) return { name, tone: 'warning', state: 'rolled back', version: published.version };
  if (published) return { name, tone: 'passed', state: 'published', version: published.version };
  if (begun) return { name, tone: 'warning', state: 'unfinished', version: begun.version };
  return { name, tone: 'pending', state: 'not published' };
}

/** A stage shows as a mark. A feed shows the part of its version that the build's id does not give. */
export function stopBadge(build: BuildStatus, { name, tone, state, version }: Stop): Html {
  const label = version && html`<span class="label">${version.replace(`${build.version}-`, '')}</span>`;
  const title = `${name}: ${state}${version ? `, ${version}` : ''}`;
  return html`<span class="badge ${tone}${label && ' pill'}" title="${title}">${mark(tone, state)}${label}</span>`;
}
