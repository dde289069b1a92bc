import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempFolder, writeFiles } from '../files/folders.js';

/** Builds a copy of Shiplane, and gives its CLI. Each edit gets a file's text, which is empty for a new file. */
export function buildShiplaneWith(edits: Record<string, (text: string) => string>) {
  const copy = tempFolder();
  for (const path of ['src', 'scripts', 'pipeline', 'package.json', 'package-lock.json'])
    cpSync(join(ROOT, path), join(copy, path), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  for (const [path, edit] of Object.entries(edits))
    writeFiles(copy, { [path]: edit(existsSync(join(copy, path)) ? readFileSync(join(copy, path), 'utf8') : '') });
  execFileSync(process.execPath, ['scripts/bundle.mjs'], { cwd: copy });
  return join(copy, 'dist/cli.js');
}
