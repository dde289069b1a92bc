import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { openPipeline } from '../../../src/commands/open.js';
import { tempFolder } from '../files/folders.js';
import { commit } from '../files/git.js';
import { shiplane, shiplaneOk } from '../rig/cli.js';

/** Faults to commit with `sample.commitFault`: the repository, the file, and the text to replace in it. */
export const FAULTS = {
  /** Fails a unit test on the source. */
  brokenTest: ['lite', 'packages/core/lib/revisions.js', 'return deleted || ', 'return -deleted || '],
  /** Passes on the source, and fails on the packages. */
  unpackedFile: ['lite', 'packages/core/package.json', '"lib",\n    "vendor"', '"lib"'],
  /** Passes every unit test, and fails the functional scenario "pull: one pull brings every document…". */
  replicationBug: ['lite', 'packages/sync/lib/replicator.js', 'while (page.more)', 'while (page.hasMore)'],
} as const;

/**
 * The sample product in a new folder, with no build yet. It has one platform, `node`, which needs no download, unless
 * `platforms` is 'plain' or 'full' (as in the demo). `edit` may change the pipeline file, given as plain data.
 */
export async function testSample({ platforms = 'one', edit = (_config: any): unknown => undefined } = {}) {
  const { setUpSample } = await import('../../../src/commands/demo/sample.js');
  const sample = await setUpSample(tempFolder(), process.env, { full: platforms === 'full' });

  function editConfig(change: (config: any) => unknown) {
    const config = parse(readFileSync(sample.config, 'utf8'));
    change(config);
    writeFileSync(sample.config, stringify(config));
  }
  editConfig((config) => {
    if (platforms === 'one') {
      config.platforms = { node: {} };
      config.testServer.platforms = ['node'];
    }
    edit(config);
  });

  const repo = (name: string) => join(sample.repos, name);
  return {
    ...sample,
    repo,
    editConfig,
    /** Runs the built CLI in the sample's folder. */
    shiplane: (args, options = {}) => shiplane(args, { cwd: sample.folder, ...options }),
    shiplaneOk: (args, options = {}) => shiplaneOk(args, { cwd: sample.folder, ...options }),
    /** Opens its pipeline in this process. */
    open: (options = {}) => openPipeline({ config: sample.config, ...options }),
    /** Commits one of FAULTS on the branch that is checked out, and returns the commit. */
    commitFault(name: keyof typeof FAULTS) {
      const [project, file, good, bad] = FAULTS[name];
      const text = readFileSync(join(repo(project), file), 'utf8');
      if (!text.includes(good)) throw new Error(`${project}/${file} no longer holds "${good}"`);
      return commit(repo(project), { [file]: text.replace(good, bad) }, `Tidy ${file}`);
    },
  };
}
