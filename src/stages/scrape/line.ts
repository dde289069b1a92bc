import { dirname, resolve } from 'node:path';
import { readGitHead } from '../../config/git-head.js';
import { oneLine } from '../../core/text.js';
import type { Pipeline } from '../../engine/context.js';
import { type Build, readLatestOnLine, readNewestBuild } from '../../ledger/builds.js';

/**
 * Reads the newest build of the pipeline's line, or the newest under `before`. The pipeline that it gives knows which
 * builds the line has from its former name. Once a build has recorded them, that costs no further read.
 */
export async function openLine(given: Pipeline, before?: number): Promise<{ pipeline: Pipeline; latest?: Build }> {
  const { store, config } = given;
  const newest = await readNewestBuild(store, config.product, before);
  const latest = await readLatestOnLine(store, newest, config);
  const former = newest?.lines.find(([line]) => line === config.formerLine)?.[1];
  // A build that names its branch has recorded what its line inherits.
  const mustSearch = former !== undefined && !config.inherited && latest?.branch === undefined;
  const inherited = mustSearch
    ? await (await import('./inherited-builds.js')).findInheritedBuilds(given, former)
    : latest?.inherited;
  if (!inherited?.length) return { pipeline: given, latest };
  const pipeline = { ...given, config: { ...config, inherited } };
  return { pipeline, latest: mustSearch ? await readLatestOnLine(store, newest, pipeline.config) : latest };
}

/** Whether the pipeline's manifest is a file whose branch is not known, so that the line is the file's name. */
export function isUnnamedManifestLine({ config: { line, branch, source } }: Pipeline): boolean {
  return line === source.manifest && !source.repo && branch === undefined;
}

/**
 * For such a pipeline, whose store may be filled from clones. A copy of the manifest outside git that has built nothing
 * is on the manifest's only line. Otherwise it stays on its own, with a warning if that has fallen behind.
 */
export async function openUnnamedLine(pipeline: Pipeline): Promise<Pipeline> {
  const { store, config, emit } = pipeline;
  const lines = new Map((await readNewestBuild(store, config.product))?.lines);
  const own = lines.get(config.line) ?? 0;
  const newer = [...lines].flatMap(([line, number]) => (number > own && line.endsWith(`:${config.line}`) ? line : []));
  const [line] = newer;
  if (line === undefined) return pipeline;
  if (own === 0 && newer.length === 1 && !readGitHead(dirname(resolve(config.folder, config.line))))
    return (await openLine({ ...pipeline, config: { ...config, line } })).pipeline;
  const message = `The branch of ${config.line} is not known, and the line "${line}" has newer builds. Choose a line with --branch.`;
  emit({ type: 'warning', message: oneLine(message) });
  return pipeline;
}
