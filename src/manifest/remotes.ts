import { didYouMean } from '../text.js';
import { optionalRevision } from './paths.js';
import { resolveUrl } from './urls.js';
import { type Element, flag, manifestFault, optional, required } from './xml.js';

export interface Remote {
  /** Its alias, or else its name. */
  label: string;
  /** Resolved, with no slash at its end. */
  fetch: string;
  revision?: string;
}

/** What the `<remote>` and `<default>` elements of a manifest say. They count wherever in it they stand. */
export interface Defaults {
  remote?: Remote;
  revision?: string;
  upstream?: string;
  submodules: boolean;
  /** The remote that an element names, if it names one. */
  remoteOf(element: Element): Remote | undefined;
}

export function readDefaults(elements: readonly Element[], manifestUrl: string): Defaults {
  const remotes = readRemotes(elements, manifestUrl);
  const remoteOf = (element: Element): Remote | undefined => {
    const name = optional(element, 'remote');
    if (name === undefined || remotes.has(name)) return remotes.get(name ?? '');
    const hint = remotes.size > 0 ? didYouMean(name, [...remotes.keys()]) : '';
    throw manifestFault(element, `remote ${name} not defined`, `Add a <remote> of that name. ${hint}`.trim());
  };

  const [first, ...others] = elements.filter(({ tag, attributes }) => tag === 'default' && Object.keys(attributes)[0]);
  if (!first) return { submodules: false, remoteOf };
  const rival = others.find((other) => differ(first, other, DEFAULT_ATTRIBUTES) || differInFlags(first, other));
  if (rival) {
    const message = `duplicate default: it differs from the one at ${first.where}`;
    throw manifestFault(rival, message, 'Keep one <default>, or make them the same.');
  }
  return {
    remote: remoteOf(first),
    revision: optionalRevision(first),
    upstream: optionalRevision(first, 'upstream'),
    submodules: flag(first, 'sync-s') ?? false,
    remoteOf,
  };
}

const REMOTE_ATTRIBUTES = ['fetch', 'alias', 'pushurl', 'review', 'revision'];
const DEFAULT_ATTRIBUTES = ['remote', 'revision', 'dest-branch', 'upstream', 'sync-j', 'sync-j-max'];
const DEFAULT_FLAGS = { 'sync-c': false, 'sync-s': false, 'sync-tags': true };

function differ(a: Element, b: Element, attributes: string[]): boolean {
  return attributes.some((name) => optional(a, name) !== optional(b, name));
}

function differInFlags(a: Element, b: Element): boolean {
  return Object.entries(DEFAULT_FLAGS).some(([name, usual]) => (flag(a, name) ?? usual) !== (flag(b, name) ?? usual));
}

function readRemotes(elements: readonly Element[], manifestUrl: string): Map<string, Remote> {
  const remotes = new Map<string, Remote & { element: Element }>();
  for (const element of elements.filter(({ tag }) => tag === 'remote')) {
    const name = required(element, 'name');
    const fetch = required(element, 'fetch');
    const earlier = remotes.get(name)?.element;
    if (earlier && differ(earlier, element, REMOTE_ATTRIBUTES)) {
      const message = `remote ${name} already exists with different attributes, at ${earlier.where}`;
      throw manifestFault(element, message, 'Give one of them another name.');
    }
    if (/^-|^\w+:\/\/-|\p{Cc}/u.test(fetch))
      throw manifestFault(element, `remote ${name} has an invalid fetch`, 'Give a URL or a path that git can fetch.');
    remotes.set(name, {
      element,
      label: optional(element, 'alias') ?? name,
      fetch: resolveUrl(manifestUrl, fetch).replace(/\/$/, ''),
      revision: optionalRevision(element),
    });
  }
  return remotes;
}
