import { createHash } from 'node:crypto';
import { badInput } from '../errors.js';
import type { ManifestFile } from './files.js';
import { LIMITS, pastLimit } from './limits.js';
import { optionalRevision, requiredPath } from './paths.js';
import { mergeGroups, splitGroups } from './project.js';
import { findSlips } from './vocabulary.js';
import { decodeXml, type Element, manifestFault, parseXml } from './xml.js';

const MOST_WARNINGS = 200;

/** A child of `<manifest>`, with what the includes above it hand down. */
export interface Directive extends Element {
  inherited: { groups: string[]; revision?: string };
}

/** Reads the files of one manifest, and holds them to the limits together. */
export class ManifestReader {
  readonly warnings: string[] = [];
  readonly #parsed = new Map<string, { root: Element; size: number }>();
  readonly #hash = createHash('sha256');
  #bytes = 0;

  /** Changes when the text of any file does, but not with its encoding or line endings. */
  digest(): string {
    return this.#hash.copy().digest('hex');
  }

  /** The directives of a file in order, with each `<include>` replaced by those of the file that it names. */
  async read(file: ManifestFile, groups: string[]): Promise<Directive[]> {
    const root = await this.#open(file);
    const label = file.files.label(file.name);
    if (!root) throw badInput('file-not-found', `The manifest ${label} does not exist`, 'Check the path.');
    const directives: Directive[] = [];
    await this.#expand(root, file, { groups }, [label], directives);
    return directives;
  }

  async #expand(
    root: Element,
    { files }: ManifestFile,
    inherited: Directive['inherited'],
    trail: string[],
    directives: Directive[],
  ): Promise<void> {
    for (const element of root.children) {
      if (element.tag !== 'include') {
        directives.push({ ...element, inherited });
        continue;
      }
      const file = { files, name: requiredPath(element, 'name') };
      const label = files.label(file.name);
      if (trail.includes(label)) {
        const cycle = [...trail.slice(trail.indexOf(label)), label].join(' → ');
        throw manifestFault(element, `the includes form a cycle: ${cycle}`, 'Remove one of these includes.');
      }
      if (trail.length > LIMITS.levels)
        throw pastLimit(element.where, `includes nest deeper than ${LIMITS.levels} levels`);
      const included = await this.#open(file);
      if (!included) {
        const hint =
          'Includes count from the top of the manifest repository: see --include-root or source.includeRoot.';
        throw manifestFault(element, `the included file ${label} does not exist`, hint);
      }
      const groups = mergeGroups(inherited.groups, splitGroups(element.attributes.groups ?? ''));
      const revision = 'revision' in element.attributes ? optionalRevision(element) : inherited.revision;
      await this.#expand(included, file, { groups, revision }, [...trail, label], directives);
    }
  }

  async #open({ files, name }: ManifestFile): Promise<Element | undefined> {
    const label = files.label(name);
    let found = this.#parsed.get(label);
    if (!found) {
      const bytes = await files.read(name);
      if (!bytes) return undefined;
      found = { root: this.#parse(bytes, label), size: bytes.length };
      this.#parsed.set(label, found);
    }
    // Each use costs at least a page, or tiny files that include each other twice over would take minutes to refuse.
    this.#bytes += Math.max(found.size, 512);
    if (this.#bytes > LIMITS.bytes) throw pastLimit(label, 'with its includes, the manifest is larger than 16 MiB');
    return found.root;
  }

  #parse(bytes: Buffer, label: string): Element {
    const text = decodeXml(bytes, label);
    const root = parseXml(text, label);
    this.#hash.update(`${text.replace(/^\s*<\?xml[^>]*>/, '').trim()}\0`);
    for (const slip of findSlips(root)) {
      if (this.warnings.length >= MOST_WARNINGS) break;
      this.warnings.push(slip);
    }
    return root;
  }
}
