import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { findBuildState } from '../../../src/engine/context.js';
import { readArtifact } from '../../../src/store/artifacts.js';
import { tempFolder } from '../files/folders.js';
import { commit } from '../files/git.js';
import { manifestIn } from '../files/tarballs.js';
import { testPipeline } from '../rig/pipeline.js';

/**
 * A product with one scraped build. `files` is its one repository; or `projects` maps paths to the files of several,
 * of which `groups` may put some in a group. Commands find an empty folder that outlasts them in `$NOTES`.
 */
export async function scrapedProduct(config, { files, projects, groups = {}, env = {}, beside = {}, signal }: any) {
  const [remote, notes] = [tempFolder(), tempFolder()];
  for (const [path, content] of Object.entries(projects ?? { only: files })) commit(join(remote, path), content);
  const manifest = `<manifest><remote name="r" fetch="${remote}"/><default remote="r" revision="main"/>
    ${Object.keys(projects ?? {})
      .map((path) => `<project name="${path}" groups="${groups[path] ?? ''}"/>`)
      .join('')}</manifest>`;
  const source = projects ? { manifest: 'default.xml' } : { repo: join(remote, 'only') };
  const variables = { NOTES: notes, ...env };
  const pipeline = await testPipeline(
    { product: 'p', version: '2.1.0', source, ...config },
    { files: { 'default.xml': manifest, ...beside }, env: variables, signal },
  );
  const { scrape } = await import('../../../src/stages/scrape/scrape.js');
  await scrape(pipeline);
  const state = () => findBuildState(pipeline);
  const step = async (id) => (await state()).steps.find((candidate) => candidate.id === id)!;
  return {
    pipeline,
    notes,
    state,
    step,
    /** Options for the CLI. */
    cli: { cwd: pipeline.folder, env: variables },
    noted: () => readdirSync(notes).sort(),
    log: async (id) => String(await readArtifact(pipeline.store, (await step(id)).fact!.log!)),
    /** Each step's status in one stage. */
    statuses: async (stage) =>
      Object.fromEntries(
        (await state()).steps.filter((step) => step.stage === stage).map(({ id, status }) => [id, status]),
      ),
    /** The built tarballs' bytes and package.json, by name. */
    async packages() {
      const read = async ({ name, tarball }) => {
        const bytes = await readArtifact(pipeline.store, tarball);
        return [name, { bytes, manifest: manifestIn(bytes) }];
      };
      return Object.fromEntries(await Promise.all((await state()).packages.map(read)));
    },
  };
}
