import { basename } from 'node:path';
import { type Config, findNamed, namesOf } from '../../config/config.js';
import { badInput } from '../../errors.js';

/** The path of a tarball that belongs to every edition, or a tarball and its editions. */
export type ImportFile = string | { file: string; editions: string[] };

export interface AssignedFile {
  file: string;
  editions: string[];
}

/** Gives each file its editions. Where a feed takes only some of them, nothing is assumed. */
export function assignEditions(config: Config, files: readonly ImportFile[]): AssignedFile[] {
  const all = namesOf(config.editions);
  if (files.length === 0) throw badInput('no-packages', 'There is nothing to import', 'Name at least one .tgz file.');
  const choosy = config.feeds.find(({ editions }) => editions && all.some((name) => !editions.includes(name)));
  const assigned = files.map((given): AssignedFile => {
    const { file, editions } = typeof given === 'string' ? { file: given, editions: [] } : given;
    if (editions.length > 0)
      return { file, editions: editions.map((name) => findNamed(config.editions, 'edition', name).name) };
    if (!choosy) return { file, editions: all };
    const message = `${file} names no edition, and the feed ${choosy.name} takes only some editions`;
    const examples = [all[0], all.join(',')].map((editions) => `${editions}=${basename(file)}`);
    throw badInput('edition-needed', message, `Put its editions before each file, as in ${examples.join(' or ')}.`);
  });
  const empty = all.find((name) => !assigned.some(({ editions }) => editions.includes(name)));
  if (empty === undefined) return assigned;
  throw badInput(
    'edition-empty',
    `No file belongs to the edition ${empty}`,
    `Add its packages, as in ${empty}=FILE.tgz.`,
  );
}
