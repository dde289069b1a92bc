import { badInput, type ShiplaneError } from '../errors.js';
import { isPlainRevision } from '../manifest/paths.js';
import { isFullCommitId } from '../manifest/project.js';
import { isOverSsh } from '../manifest/urls.js';
import { mapParallel } from '../parallel.js';
import { nearest, oneLine } from '../text.js';
import { findInCheckout } from './checkout.js';
import type { Origin, Remotes } from './remotes.js';

/** Under the ten connections that an OpenSSH server lets log in at once. */
const AT_ONCE_OVER_SSH = 8;
const AT_ONCE = 16;

/** Where a revision stands now. */
export type Tip =
  | { kind: 'ref'; id: string; ref: string }
  /** The revision is itself an object's id, which may be abbreviated. */
  | { kind: 'pinned'; id: string }
  /** The repository has no commits. */
  | { kind: 'empty' };

export interface Question extends Origin {
  revision: string;
  /** The commit, if the revision is known to be pinned to it. */
  known?: string;
}

export function unknownRevision({ label, url, revision }: Question, hint?: string): ShiplaneError {
  const message = oneLine(`${label} has no branch, tag or commit "${revision}" in ${url}`);
  return badInput('unknown-revision', message, hint ?? 'Correct the revision, or push it.');
}

/** The refs that a revision may mean, in order: unlike git, `repo` takes a branch before a tag. */
function refsFor(revision: string): string[] {
  if (revision === 'HEAD' || revision.startsWith('refs/')) return [revision];
  const qualified = /^(heads|tags)\//.test(revision) ? [`refs/${revision}`] : [];
  return [`refs/heads/${revision}`, `refs/tags/${revision}`, ...qualified];
}

function hintAmong(refs: Map<string, string>, revision: string): string | undefined {
  const names = [...refs.keys()].slice(0, 2000).map((ref) => ref.replace(/^refs\/(heads|tags)\//, ''));
  if (revision === 'HEAD')
    return `Its default branch does not exist. Name another, such as "${names[0]}", in source.branch or as the revision.`;
  const guess = nearest(revision, names);
  return guess && `Did you mean "${guess}"?`;
}

/** One look at the remotes. Each repository is asked at most once, and not at all for a pinned revision. */
export class Poll {
  readonly #listings = new Map<string, Promise<Map<string, string>>>();
  readonly #otherRefs = new Map<string, string[]>();

  /** `expected` are all the questions that may come, so that one listing can answer those of its repository. */
  constructor(
    private readonly remotes: Remotes,
    expected: readonly Question[],
  ) {
    for (const { url, revision } of expected) {
      const others = refsFor(revision).filter((ref) => !/^refs\/(heads|tags)\//.test(ref) && isPlainRevision(ref));
      this.#otherRefs.set(url, [...(this.#otherRefs.get(url) ?? []), ...others]);
    }
  }

  askAll<Asked extends Question>(questions: readonly Asked[]): Promise<(Asked & { tip: Tip })[]> {
    const atOnce = questions.some(({ url }) => isOverSsh(url)) ? AT_ONCE_OVER_SSH : AT_ONCE;
    return mapParallel(questions, atOnce, async (question) => ({ ...question, tip: await this.ask(question) }));
  }

  async ask(question: Question): Promise<Tip> {
    const { url, revision } = question;
    if (!isPlainRevision(revision)) throw unknownRevision(question, 'Name one branch, tag or commit.');
    if (question.known) return { kind: 'pinned', id: question.known };
    if (isFullCommitId(revision)) return { kind: 'pinned', id: revision.toLowerCase() };
    const candidates = refsFor(revision);
    const checkout = this.remotes.checkouts.get(url);
    const nearby = checkout && (await findInCheckout(this.remotes.invocation, checkout, candidates));
    if (nearby) return { kind: 'ref', ...nearby };

    const refs = await this.#list(question);
    for (const ref of candidates) {
      const id = refs.get(ref);
      if (id) return { kind: 'ref', id, ref };
    }
    if (/^[0-9a-f]{4,}$/i.test(revision)) return { kind: 'pinned', id: revision.toLowerCase() };
    if (refs.size === 0) return { kind: 'empty' };
    throw unknownRevision(question, hintAmong(refs, revision));
  }

  #list(origin: Origin): Promise<Map<string, string>> {
    const listing = this.#listings.get(origin.url) ?? this.remotes.listRefs(origin, this.#otherRefs.get(origin.url));
    this.#listings.set(origin.url, listing);
    return listing;
  }
}
