import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isLocalPath } from '../manifest/urls.js';
import { draftOf } from './cache.js';

export interface MirrorShape {
  hash: 'sha1' | 'sha256';
  /** The object folder of a repository on this machine, which is read in place of being copied. */
  borrowed?: string;
}

/** All the files that make a folder a bare repository of ours. Writing them takes far less time than `git init`. */
function skeleton({ hash, borrowed }: MirrorShape): Record<string, string> {
  const config = [
    `[core]\nrepositoryformatversion = ${hash === 'sha1' ? 0 : 1}\nbare = true`,
    'autocrlf = false\neol = lf\nattributesFile = /dev/null\nhooksPath = /dev/null\nfsync = none',
    hash === 'sha1' ? '' : `[extensions]\nobjectformat = ${hash}`,
    // One pack for each fetch, so that a killed one leaves all of its objects or none.
    '[fetch]\nunpackLimit = 1\n[gc]\nauto = 0\n[maintenance]\nauto = false',
    '[tar]\numask = 022\n',
  ];
  return {
    HEAD: 'ref: refs/heads/unused\n',
    config: config.join('\n'),
    // These outrank a project's own attributes, so `git archive` gives what a checkout has.
    'info/attributes': '* -export-ignore -export-subst\n',
    'objects/info/alternates': borrowed ? `${borrowed}\n` : '',
  };
}

export function isIntact(folder: string, shape: MirrorShape): boolean {
  try {
    // git-lfs adds lines of its own to the config.
    return Object.entries(skeleton(shape)).every(([name, text]) =>
      readFileSync(join(folder, name), 'utf8').startsWith(text),
    );
  } catch {
    return false;
  }
}

export function createMirrorFolder(folder: string, shape: MirrorShape): void {
  const draft = draftOf(folder);
  mkdirSync(join(draft, 'refs'), { recursive: true });
  for (const [name, text] of Object.entries(skeleton(shape))) {
    mkdirSync(dirname(join(draft, name)), { recursive: true });
    writeFileSync(join(draft, name), text);
  }
  renameSync(draft, folder);
}

/** The object folder of a repository on this machine, unless it has only a part of its history. */
export function objectsOf(location: string): string | undefined {
  const path = location.replace(/^file:\/\/(?=\/)/, '');
  if (!isLocalPath(path)) return undefined;
  const found = [join(path, '.git'), path, `${path}.git`].find((folder) => existsSync(join(folder, 'HEAD')));
  const whole = found && existsSync(join(found, 'objects')) && !existsSync(join(found, 'shallow'));
  return whole ? join(found, 'objects') : undefined;
}
