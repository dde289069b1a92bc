import { assertWellFormed } from './assertions.js';
import { build } from './build.js';
import { nextRevision } from './revisions.js';

/** JSON documents by id, in memory. Each write makes a revision and takes the next sequence number. */
export class Database {
  /** In order of sequence. */
  #entries = new Map();
  #sequence = 0;
  #writes = Promise.resolve();

  /** A document's body, or undefined. */
  async get(id) {
    return structuredClone(this.revision(id)?.body ?? undefined);
  }

  /** Writes a document, and returns its new rev. */
  async put(id, body) {
    if (typeof id !== 'string' || id === '') throw new TypeError('A document needs an id');
    if (body === null || typeof body !== 'object') throw new TypeError(`The body of "${id}" must be an object`);
    return (await this.update(id, (current) => nextRevision(id, current, body))).rev;
  }

  /** A deletion is a revision too, so that it replicates. */
  async delete(id) {
    await this.update(id, (current) => (current?.body ? nextRevision(id, current, null) : current));
  }

  /** The ids of the documents that are not deleted, sorted. */
  ids() {
    return [...this.#entries.keys()].filter((id) => this.revision(id).body !== null).sort();
  }

  revision(id) {
    return this.#entries.get(id)?.revision;
  }

  /** The current revision of each document written after the sequence number `since`, and the last number. */
  changes(since = 0) {
    const entries = [...this.#entries.values()].filter(({ sequence }) => sequence > since);
    return { revisions: entries.map(({ revision }) => revision), last: this.#sequence };
  }

  /** Replaces a document's revision with what `choose` makes of it. Writes take turns, so none is lost. */
  update(id, choose) {
    const write = this.#writes.then(async () => {
      const revision = await choose(this.revision(id));
      if (revision === this.revision(id)) return revision;
      if (build.debug) assertWellFormed(revision);
      this.#entries.delete(id);
      this.#entries.set(id, { revision, sequence: ++this.#sequence });
      return revision;
    });
    this.#writes = write.catch(() => undefined);
    return write;
  }
}
