import type { Config } from '../../config/config.js';
import { badInput, type ShiplaneError } from '../../errors.js';
import type { Trigger } from '../../github/pull-requests.js';
import { type Hosted, homeRepository, repositoryOf, sameRepository } from '../../github/repositories.js';
import type { Env } from '../../invocation.js';
import { repositoryName } from '../../manifest/urls.js';
import { didYouMean, oneLine } from '../../text.js';
import type { Pipeline } from '../pipeline.js';

/** A revision that takes the place of the manifest's for one project. */
export interface Change {
  project: Hosted;
  revision: string;
  pull?: number;
  /** The commit that shows the result, where that is not the one that is built. */
  shownOn?: string;
}

const PULL =
  /^(?:#?(\d{1,6})|#(\d+)|(?:refs\/)?pull\/(\d+)(?:\/(head|merge))?|https?:\/\/\S+\/pull\/(\d+)(?:[/?#]\S*)?)$/;
const PULL_URL = /^https?:\/\/[^/]+\/([\w.-]+\/[\w.-]+)\/pull\/\d+/;

/** Splits `PROJECT=REF`. The address of a pull request says both. */
export function splitChange(text: string): [project: string, ref: string] {
  const change = text.trim();
  const repository = PULL_URL.exec(change)?.[1];
  const [, project = repository, ref = change] = (repository ? null : /^([^=]+?)\s*=\s*(\S+)$/.exec(change)) ?? [];
  if (project) return [project, ref];
  const hint = 'Write PROJECT=REF, where REF is a branch, a commit, or a pull request such as #12.';
  throw badInput('bad-usage', `"${oneLine(text)}" is not a change`, hint);
}

/** What the user asked for, and the pull request that started the job, as changes to the manifest's projects. */
export function resolveChanges(
  { config, env }: Pipeline,
  manifestProjects: readonly Hosted[],
  asked: [project: string, ref: string][],
  trigger: Trigger | undefined,
): Change[] {
  const projects = [...manifestProjects, ...manifestRepository(config)];
  const changes = new Map<string, Change>();
  for (const [name, ref] of asked) {
    const found = projectsNamed(name, projects, config, env);
    if (!found) throw unknownProject(name, projects);
    for (const project of found) {
      const [named, actual] = [PULL_URL.exec(ref)?.[1], repositoryOf(project, config, env)];
      if (named && actual && !sameRepository(named, actual))
        throw badInput('bad-usage', `${oneLine(ref)} is no pull request of ${actual}`, 'Give its address by itself.');
      const change = { project, ...revisionOf(ref) };
      if ((changes.get(project.path) ?? change).revision !== change.revision)
        throw badInput('bad-usage', `${project.name} is given two changes`, 'Merge them into one branch first.');
      changes.set(project.path, change);
    }
  }
  if (!trigger) return [...changes.values()];

  const touched = projects.filter((project) => sameRepository(repositoryOf(project, config, env), trigger.repository));
  // A pull request to the pipeline's own repository is in the checkout already. Any other would go untested.
  if (touched.length + asked.length === 0 && !sameRepository(homeRepository(config, env), trigger.repository)) {
    const message = `${trigger.repository} is not the repository of any project`;
    throw badInput('unknown-project', message, 'Say which project it is in github.projects.');
  }
  for (const project of touched.filter(({ path }) => !changes.has(path)))
    changes.set(project.path, { project, revision: trigger.merged, shownOn: trigger.head });
  return [...changes.values()];
}

/** The manifest's own repository takes a change as a project does, by its name. */
function manifestRepository({ source: { repo, manifest } }: Config): Hosted[] {
  return repo && manifest ? [{ name: repositoryName(repo), path: repositoryName(repo), url: repo }] : [];
}

/** The revision of the manifest to read. A change to it may add the very projects that the other changes name. */
export function manifestRevision(
  { config, env }: Pipeline,
  asked: [project: string, ref: string][],
  trigger: Trigger | undefined,
): string | undefined {
  const namesManifest = (name: string): boolean =>
    projectsNamed(name, manifestRepository(config), config, env) !== undefined;
  const ref = asked.find(([name]) => namesManifest(name))?.[1];
  if (ref) return revisionOf(ref).revision;
  return trigger && namesManifest(trigger.repository) ? trigger.merged : config.source.branch;
}

function projectsNamed(name: string, projects: Hosted[], config: Config, env: Env): Hosted[] | undefined {
  return [
    projects.filter((project) => project.path === name.replace(/\/+$/, '')),
    projects.filter((project) => project.name === name),
    projects.filter((project) => sameRepository(repositoryOf(project, config, env), name)),
    // With no manifest, nobody has given the one project a name.
    !config.source.manifest && name === config.product ? projects : [],
  ].find((matches) => matches.length > 0);
}

function unknownProject(name: string, projects: Hosted[]): ShiplaneError {
  const known = [...new Set(projects.map((project) => project.name))];
  return badInput('unknown-project', `The source has no project "${oneLine(name)}"`, didYouMean(name, known));
}

function revisionOf(ref: string): Pick<Change, 'revision' | 'pull'> {
  const [, short, long, inRef, end = 'head', inUrl] = PULL.exec(ref) ?? [];
  const pull = short ?? long ?? inRef ?? inUrl;
  return pull === undefined ? { revision: ref } : { revision: `refs/pull/${pull}/${end}`, pull: Number(pull) };
}
