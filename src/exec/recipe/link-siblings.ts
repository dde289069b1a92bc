import { readFile, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { ifMissing } from '../../errors.js';
import { dependenciesOf } from '../../packages/manifest.js';
import { type PackageJson, writePackageJson } from '../package-json.js';
import type { PackageManager } from './package-manager.js';
import { type Project, packagesOf, type SourcePackage } from './workspaces.js';

/**
 * Runs `install` while a project's dependencies on the tree's other projects point at their folders, so that it is
 * built against the scraped commits and never against a published version. Its files are put back afterwards.
 */
export async function withSiblingsLinked(
  project: Project,
  all: Project[],
  manager: PackageManager,
  install: (isLinked: boolean) => Promise<void>,
): Promise<void> {
  const others = all.filter((other) => other !== project).flatMap(packagesOf);
  const protocol = manager.kind === 'npm' || manager.kind === 'bun' ? 'file' : 'link';
  const edits = packagesOf(project).flatMap((own) => {
    const manifest = linked(own, others, protocol);
    return manifest ? { folder: own.folder, manifest } : [];
  });
  // A shrinkwrap is packed, so it must not keep the links either.
  const files = edits.map(({ folder }) => join(folder, 'package.json'));
  if (edits.length > 0) files.push(join(project.root.folder, 'npm-shrinkwrap.json'));
  const originals = await Promise.all(
    files.map(async (file) => ({ file, bytes: await readFile(file).catch(ifMissing) })),
  );
  for (const { folder, manifest } of edits) await writePackageJson(folder, manifest);
  await install(edits.length > 0);
  for (const { file, bytes } of originals) if (bytes) await writeFile(file, bytes);
}

/** The package.json to install from, or `undefined` if it names none of `others`. */
function linked(own: SourcePackage, others: SourcePackage[], protocol: string): PackageJson | undefined {
  const manifest = structuredClone(own.manifest);
  const links: Record<string, string> = {};
  for (const { field, key, name } of dependenciesOf(own.manifest)) {
    const sibling = others.find((other) => other.manifest.name === name);
    if (!sibling) continue;
    links[key] = `${protocol}:${relative(own.folder, sibling.folder).replaceAll('\\', '/')}`;
    delete manifest[field]?.[key];
  }
  return Object.keys(links).length > 0
    ? { ...manifest, dependencies: { ...manifest.dependencies, ...links } }
    : undefined;
}
