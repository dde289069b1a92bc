import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { stringify } from 'yaml';
import { openPipeline } from '../../../src/commands/open.js';
import { findBuild } from '../../../src/ledger/find-build.js';
import { loadBuildState } from '../../../src/ledger/state.js';
import { tempFolder } from '../files/folders.js';
import { makeBuild, recordStep, storeFile } from '../rig/builds.js';
import { startShiplane } from '../rig/cli.js';
import { testPipeline } from '../rig/pipeline.js';
import { SERVER } from '../services/ports.js';

async function packFiles(files) {
  const { packFolder } = await import('../../../src/source/archive/pack-folder.js');
  const file = join(tempFolder(), 'files.tar.gz');
  await packFolder(tempFolder(files), file);
  return readFileSync(file);
}

/** Records a build as being on qe, with `files` for its source and a plain server for each test server. */
async function addTestableBuild(pipeline, files) {
  const build = await makeBuild(pipeline, {
    source: await packFiles({ 'server.mjs': SERVER, ...files }),
    packages: [{ name: 'lib', bytes: 'lib' }],
    feeds: ['internal', 'qe'],
  });
  const state = await loadBuildState(pipeline, build);
  for (const { id } of state.steps.filter(({ stage }) => stage === 'test-server')) {
    const app = await packFiles({ 'server.mjs': SERVER });
    await recordStep(pipeline, build, id, { app: await storeFile(pipeline, build, 'app.tar.gz', app, 'test-server') });
  }
  return build;
}

/**
 * A pipeline with one build that is ready for its functional suites. Every command gets `$NOTES`, a folder in which to
 * leave evidence, and `note(name)` reads it.
 */
export async function functionalPipeline(sections, { files = {}, env = {} }: any = {}) {
  const notes = tempFolder();
  const written = (config) => {
    const copy = structuredClone({ product: 'lite', ...config });
    const { services = {}, suites } = copy.functional;
    for (const holder of [copy.testServer ?? {}, ...Object.values<any>({ ...services, ...suites })])
      holder.env = { NOTES: notes, ...holder.env };
    return stringify(copy);
  };
  const pipeline = await testPipeline(written(sections), { env });
  const build = await addTestableBuild(pipeline, files);
  const config = join(pipeline.folder, 'shiplane.yaml');
  const open = (options = {}) =>
    openPipeline({ config, env: pipeline.env, onEvent: (event) => pipeline.events.push(event), ...options });
  const note = (name) => (existsSync(join(notes, name)) ? readFileSync(join(notes, name), 'utf8').trim() : undefined);
  return {
    pipeline,
    build,
    notes,
    note,
    noted: (name) => vi.waitFor(() => expect(note(name)).toBeTruthy(), { timeout: 120_000 }).then(() => note(name)!),
    rewrite: (changed) => writeFileSync(config, written(changed)),
    nextBuild: async (source = files) => addTestableBuild(await open(), source),
    /** Runs the stage in this process, and gives its error, if any, and the facts of its steps. */
    async run({ signal, ...options }: any = {}) {
      const { functional } = await import('../../../src/commands/stage.js');
      const opened = await open({ signal });
      const error = await functional(opened, options.build, options).then(
        () => undefined,
        (thrown) => thrown,
      );
      const state = await loadBuildState(opened, await findBuild(opened.store, opened.config, options.build));
      const steps = state.steps.filter(({ stage }) => stage === 'functional');
      return { error, steps, fact: steps[0]!.fact as any };
    },
    start: (...args) => startShiplane(args, { cwd: pipeline.folder, env }),
  };
}
