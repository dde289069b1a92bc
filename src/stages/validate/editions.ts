import type { Config } from '../../config/config.js';
import { ShiplaneError } from '../../errors.js';
import type { Project } from '../../manifest/project.js';
import { mapParallel } from '../../parallel.js';
import { asOrigin, neededBy } from '../../source/read-source.js';
import { REMOTE_UNREADABLE, type Remotes } from '../../source/remotes.js';

type Editions = Config['editions'];

/** The editions whose every project can be read with the credentials at hand. */
export async function readableEditions(remotes: Remotes, editions: Editions, projects: Project[]): Promise<Editions> {
  // Without a project that they all need there is nothing to validate, and the scrape will say why.
  const inDoubt = neededBy(editions, projects).filter((one) => editions.some((edition) => !needs(edition, one)));
  const closed = await mapParallel(inDoubt, 8, async (project) => {
    try {
      await remotes.listRefs(asOrigin(project));
      return [];
    } catch (error) {
      if (error instanceof ShiplaneError && error.code === REMOTE_UNREADABLE) return [project];
      throw error;
    }
  });
  const readable = editions.filter((edition) => !closed.flat().some((project) => needs(edition, project)));
  return readable.length > 0 ? readable : editions;
}

function needs(edition: Editions[number], project: Project): boolean {
  return neededBy([edition], [project]).length > 0;
}

/** The pipeline with only these editions, and without the unit tests that run on the source of another. */
export function withEditions(config: Config, editions: Editions): Config {
  const { unit } = config;
  const has = (name: string | undefined): boolean => name === undefined || editions.some((one) => one.name === name);
  const source = has(unit?.source?.edition) ? unit?.source : undefined;
  const coverage = has(unit?.coverage?.edition ?? unit?.source?.edition) ? unit?.coverage : undefined;
  return { ...config, editions, unit: unit && { ...unit, source, coverage } };
}
