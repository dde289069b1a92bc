import { existsSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { installedPath } from '../../folders.js';

const SCHEMA = 'pipeline/schema.json';

/** Where an editor finds the schema. A project's own install holds for everyone who clones it, so it comes first. */
export function schemaPath(folder: string): string {
  for (let above = folder; above !== dirname(above); above = dirname(above)) {
    const local = join(above, 'node_modules/shiplane', SCHEMA);
    if (existsSync(local)) return relative(folder, local).replaceAll('\\', '/');
  }
  const installed = installedPath(SCHEMA);
  // Editors read the line only up to its first space.
  return /[\s\\]/.test(installed) ? pathToFileURL(installed).href : installed;
}
