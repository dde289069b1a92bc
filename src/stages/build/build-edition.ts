import { badInput, failed } from '../../errors.js';
import { describeResult } from '../../exec/command.js';
import { buildId } from '../../ledger/builds.js';
import type { StepResult } from '../../ledger/facts.js';
import { recipeFor } from '../default-recipe.js';
import { keepFiles, listFiles } from '../out-folder.js';
import type { StepContext } from '../step.js';
import { prepareWorkspace, runIn, type Workspace } from '../workspace.js';
import { collectPackages, type MadePackages } from './collect.js';

export async function buildEdition(context: StepContext, made: MadePackages): Promise<StepResult> {
  const { pipeline, state, step } = context;
  const edition = pipeline.config.editions.find(({ name }) => name === step.edition);
  if (!edition) {
    const message = `${buildId(state.build)} has the edition ${step.edition}, which is no longer in the pipeline file`;
    throw badInput('unknown-edition', message, 'Put it back, or make a new build: shiplane scrape --force');
  }
  const workspace = await prepareWorkspace(context, { ...edition, edition: edition.name });
  const { out, runtime } = workspace;
  const tarballs = await makeTarballs(context, workspace, edition.run);
  const packages = await collectPackages(context, workspace, tarballs, made);
  const others = (await listFiles(out)).filter((file) => !tarballs.includes(file));
  const files = others.length > 0 ? await keepFiles(context, out, others) : undefined;
  return { outcome: 'passed', runtime, packages, files };
}

/** Runs the edition's command, or the default recipe, and gives the paths of the packages in the out folder. */
async function makeTarballs(context: StepContext, workspace: Workspace, run: string | undefined): Promise<string[]> {
  if (run === undefined) {
    await (await recipeFor(context, workspace, workspace.cwd)).build(workspace.out);
  } else {
    const ended = await runIn(context, workspace, run);
    if (ended.outcome !== 'succeeded') throw failed('build-failed', `the command ${describeResult(ended)}`, '');
  }
  const tarballs = (await listFiles(workspace.out)).filter((file) => /\.tgz$/i.test(file));
  if (tarballs.length > 0) return tarballs;
  if (run === undefined) {
    const hint = "Set the edition's `cwd` to the folder of its package.json, or give it a `run`.";
    throw failed('build-failed', 'the source has no package that is not private', hint);
  }
  const hint = 'End it with: npm pack --pack-destination "$SHIPLANE_OUT"';
  throw failed('build-failed', 'the command left no *.tgz in $SHIPLANE_OUT', hint);
}
