import { isDeepStrictEqual } from 'node:util';
import type { Directive } from './includes.js';
import { checkPath, joinPaths, optionalRevision, tidyPath } from './paths.js';
import { type FileRule, matchesGroups, mergeGroups, type Project, splitGroups } from './project.js';
import type { Defaults } from './remotes.js';
import { manifestFault, optional, required } from './xml.js';

/** A manifest of another repository or branch, whose projects go under `path`. */
export interface Submanifest {
  name: string;
  url: string;
  revision: string;
  file: string;
  path: string;
  groups: string[];
  defaultGroups: string[];
  where: string;
}

export function readSubmanifests(directives: Directive[], defaults: Defaults, manifestUrl: string): Submanifest[] {
  const found = new Map<string, Submanifest>();
  for (const element of directives.filter(({ tag }) => tag === 'submanifest')) {
    const submanifest = readSubmanifest(element, defaults, manifestUrl);
    const earlier = found.get(submanifest.name);
    if (earlier && !isDeepStrictEqual({ ...earlier, where: element.where }, submanifest)) {
      const message = `submanifest ${earlier.name} already exists with different attributes, at ${earlier.where}`;
      throw manifestFault(element, message, 'Give one of them another name.');
    }
    found.set(submanifest.name, submanifest);
  }
  return [...found.values()];
}

function readSubmanifest(element: Directive, defaults: Defaults, manifestUrl: string): Submanifest {
  const name = checkPath(element, 'name', required(element, 'name'));
  const project = optional(element, 'project');
  const remote = defaults.remoteOf(element) ?? defaults.remote;
  if (project ? !remote : optional(element, 'remote'))
    throw manifestFault(element, `submanifest ${name} needs both a remote and a project`, 'Give it both, or neither.');
  const revision = optionalRevision(element) ?? name;
  return {
    name,
    url: project ? `${remote?.fetch}/${checkPath(element, 'project', project)}` : manifestUrl,
    revision,
    file: checkPath(element, 'manifest-name', optional(element, 'manifest-name') ?? 'default.xml'),
    path: tidyPath(checkPath(element, 'path', optional(element, 'path') ?? revision.replace(/.*\//, ''))),
    groups: splitGroups(element.attributes.groups ?? ''),
    defaultGroups: splitGroups(element.attributes['default-groups'] ?? ''),
    where: element.where,
  };
}

/** A submanifest's project as a project of the outer manifest. */
export function mount(project: Project, { path, groups, defaultGroups }: Submanifest): Project {
  const moved = (rule: FileRule): FileRule => ({ ...rule, dest: joinPaths(path, rule.dest) });
  const own = mergeGroups(project.groups, groups, [`submanifest::path:${path}`]);
  // `default-groups` says what `default` means in there. As plain groups, that survives in the pinned manifest.
  const wanted = matchesGroups({ ...project, groups: own }, defaultGroups);
  const correction =
    wanted === matchesGroups({ ...project, groups: own }, []) ? [] : [wanted ? 'default' : 'notdefault'];
  return {
    ...project,
    path: joinPaths(path, project.path),
    groups: mergeGroups(own, correction),
    copyfiles: project.copyfiles.map(moved),
    linkfiles: project.linkfiles.map(moved),
  };
}
