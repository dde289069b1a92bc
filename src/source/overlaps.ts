import { badInput } from '../errors.js';
import { isWithin, OWN_FOLDER } from '../manifest/paths.js';
import { type Layer, listLayer } from './layer.js';
import type { Listing } from './parts.js';
import type { EntryKind } from './tar-entries.js';

const NOUNS: Record<EntryKind, string> = { file: 'a file', folder: 'a folder', link: 'a symbolic link' };

/** `a/b/c` gives `.`, `a`, `a/b` and `a/b/c`. */
function stepsTo(path: string): string[] {
  const names = path === '.' ? [] : path.split('/');
  return ['.', ...names.map((_, index) => names.slice(0, index + 1).join('/'))];
}

/**
 * Refuses layers that cannot share a tree: one has a folder where another has none, or would write through a link.
 * What passes unpacks safely with any tar, and for any choice of editions.
 */
export function checkOverlaps(layers: readonly Layer[]): void {
  const atRoot = new Map<string, Layer[]>();
  for (const layer of layers) {
    if (isWithin(layer.root.toLowerCase(), OWN_FOLDER)) {
      const message = `${layer.root}, the path of ${layer.label}, is kept for Shiplane's own files`;
      throw badInput('path-conflict', message, 'Choose another path in the manifest.');
    }
    atRoot.set(layer.root, [...(atRoot.get(layer.root) ?? []), layer]);
  }
  const inside = new Map<Layer, Layer[]>(layers.map((layer) => [layer, []]));
  for (const layer of layers) {
    for (const outer of stepsTo(layer.root).flatMap((step) => atRoot.get(step) ?? []))
      if (outer !== layer) inside.get(outer)?.push(layer);
  }
  for (const [outer, inners] of inside) {
    if (inners.length === 0) continue;
    const listing = listLayer(outer);
    for (const inner of inners) checkPair(outer, listing, inner);
  }
}

function checkPair(outer: Layer, listing: Listing, inner: Layer): void {
  const claims = stepsTo(inner.root).map((path): [string, EntryKind] => [
    path,
    path === inner.root ? inner.kind : 'folder',
  ]);
  const shared = inner.kind === 'folder' && listing.has(inner.root) ? listLayer(inner) : [];
  for (const [path, kind] of [...claims, ...shared]) {
    const there = listing.get(path) ?? kind;
    // A link may replace a file, since that writes nowhere else.
    if (there === kind || (there === 'file' && kind === 'link')) continue;
    const message = `${path} is ${NOUNS[there]} in ${outer.label}, and ${inner.label} needs ${NOUNS[kind]} there`;
    throw badInput('path-conflict', message, 'Move one of them, in the manifest or in the repository.');
  }
}
