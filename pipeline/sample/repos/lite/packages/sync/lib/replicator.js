import { merge } from './merge.js';

/** Moves revisions between a database and a gateway, and remembers how far it got in each direction. */
export class Replicator {
  #db;
  #url;
  #fetch;
  #pushedTo = 0;
  #pulledTo = 0;

  constructor(db, url, { fetch = globalThis.fetch.bind(globalThis) } = {}) {
    this.#db = db;
    this.#url = url;
    this.#fetch = fetch;
  }

  /** Sends local changes. The gateway rejects a document that has changed there too, until a pull has resolved it. */
  async push() {
    const { revisions, last } = this.#db.changes(this.#pushedTo);
    const { stored, rejected } = await this.#request('/revisions', { method: 'POST', body: JSON.stringify(revisions) });
    this.#pushedTo = last;
    return { pushed: stored.length, rejected };
  }

  async pull() {
    const result = { pulled: 0, conflicts: [] };
    let page;
    do {
      page = await this.#request(`/changes?since=${this.#pulledTo}`);
      for (const revision of page.revisions) {
        const outcome = await merge(this.#db, revision);
        if (outcome === 'pulled') result.pulled++;
        if (outcome === 'conflict') result.conflicts.push(revision.id);
      }
      this.#pulledTo = page.last;
    } while (page.more);
    return result;
  }

  async sync() {
    return { ...(await this.pull()), ...(await this.push()) };
  }

  async #request(path, options) {
    const response = await this.#fetch(new URL(path, this.#url), options);
    if (!response.ok) throw new Error(`The gateway answered ${response.status}: ${await response.text()}`);
    return response.json();
  }
}
