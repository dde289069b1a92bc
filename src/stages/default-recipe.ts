import { join } from 'node:path';
import { isInside } from '../exec/paths.js';
import { Recipe } from '../exec/recipe/recipe.js';
import { readProjects } from '../exec/recipe/workspaces.js';
import type { StepContext } from './step.js';
import type { Workspace } from './workspace.js';

/** The recipe for the package or workspace at `top`, and for each project of the source that lies under it. */
export async function recipeFor(context: StepContext, workspace: Workspace, top: string): Promise<Recipe> {
  const { pipeline, folder, log, progress } = context;
  const { config, emit, signal } = pipeline;
  const { source, env, timeout } = workspace;
  const under = workspace.projects.map((path) => join(source, path)).filter((project) => isInside(top, project));
  const warn = (message: string): void => {
    log.note(message);
    emit({ type: 'warning', message });
  };
  const session = { source, folder, env, log, progress, warn, timeout, signal, pipelineFolder: config.folder };
  return new Recipe(await readProjects([top, ...under]), session);
}
