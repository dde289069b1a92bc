import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { type Document, parseDocument } from 'yaml';
import { installedPath } from '../../folders.js';
import type { Env } from '../../invocation.js';
import { initRepository } from './repository.js';

/** The sample product, set up in a folder. All paths are absolute. */
export interface Sample {
  folder: string;
  /** The pipeline file. */
  config: string;
  /** The folder that holds one git repository for each of `projects`. */
  repos: string;
  projects: string[];
  /** A customer's program, with nothing installed yet. */
  app: string;
}

/** All that the sample and its pipeline put in their folder. */
export const SAMPLE_ENTRIES = ['pipeline', 'manifests', 'repos', 'app', '.shiplane'];

/** Writes the sample's pipeline file and manifest into `folder`, and turns its source trees into git repositories. */
export async function setUpSample(folder: string, env: Env, { full = false } = {}): Promise<Sample> {
  const config = join(folder, 'pipeline', 'lite.yaml');
  const repos = join(folder, 'repos');
  const app = join(folder, 'app');
  await write(config, await pipelineFile(full));
  await copyFiles(installedPath('manifests'), join(folder, 'manifests'));
  await copyFiles(installedPath('pipeline', 'sample', 'app'), app);
  await copyFiles(installedPath('pipeline', 'sample', 'repos'), repos);

  const projects = (await readdir(repos, { withFileTypes: true })).filter((entry) => entry.isDirectory());
  for (const { name } of projects) await initRepository(join(repos, name), env);
  return { folder, config, repos, projects: projects.map(({ name }) => name).sort(), app };
}

async function pipelineFile(full: boolean): Promise<string> {
  const plain = await readFile(installedPath('pipeline', 'lite.yaml'), 'utf8');
  if (!full) return plain;
  const document: Document = parseDocument(plain);
  const extra = parseDocument(await readFile(installedPath('pipeline', 'sample', 'full.yaml'), 'utf8'));
  for (const path of [['platforms'], ['testServer', 'platforms']]) document.setIn(path, extra.getIn(path));
  return document.toString({ lineWidth: 120, flowCollectionPadding: false });
}

/** Copies bytes and no modes: an installation may be read-only, and an exec bit would change a commit's id. */
async function copyFiles(from: string, to: string): Promise<void> {
  for (const entry of await readdir(from, { recursive: true, withFileTypes: true })) {
    const file = join(entry.parentPath, entry.name);
    if (entry.isFile() && !entry.name.startsWith('.'))
      await write(join(to, relative(from, file)), await readFile(file));
  }
}

async function write(file: string, content: string | Buffer): Promise<void> {
  await mkdir(dirname(file), { recursive: true });
  await writeFile(file, content);
}
