import { badInput, failed, type ShiplaneError } from '../errors.js';
import { jsonOf, type Reply } from './exchange.js';
import { type Exchanged, exchangeIdentity, hasIdentity } from './oidc.js';
import type { Feed } from './open.js';
import type { Packument } from './packument.js';

/** A release may wait a long time for a dependency to show, and a traded token does not last. */
const TOKEN_LIFE = 5 * 60_000;

/** Who may write what on a feed: `tokenEnv` if it names one, else trusted publishing, else .npmrc. */
export class Access {
  readonly #traded = new Map<string, { at: number; result: Promise<Exchanged> }>();

  constructor(private readonly feed: Feed) {}

  /** Whether the job's identity is tried first. What it buys may publish, and may not move a tag. */
  get triesOidc(): boolean {
    const { config, connection } = this.feed;
    return config.url !== undefined && !config.tokenEnv && hasIdentity(connection.invocation.env);
  }

  /** Whether there is anything at all to show the registry. */
  get hasCredentials(): boolean {
    return this.triesOidc || this.feed.credentials.authorization !== undefined;
  }

  /** The `Authorization` header for a publish of `name`. */
  async toPublish(name: string): Promise<string | undefined> {
    const traded = await this.#trade(name);
    return traded?.outcome === 'trusted' ? `Bearer ${traded.token}` : this.feed.credentials.authorization;
  }

  /** Throws if the feed is known to refuse the publish of any of these packages. */
  async checkPublish(packuments: ReadonlyMap<string, Packument>, mode: Mode): Promise<void> {
    const byLogin = new Map(packuments);
    const trades = await Promise.all([...packuments.keys()].map((name) => this.#trade(name)));
    const faults = [...packuments].flatMap(([name, { versions }], index) => {
      const traded = trades[index];
      const isNew = versions.size === 0;
      if (traded?.outcome === 'trusted' && !(isNew && this.feed.isNpmjs)) byLogin.delete(name);
      else if (traded?.outcome === 'trusted') return [`${name}: ${NEW_NAME}`];
      else if (traded && !this.feed.credentials.authorization) return [`${name}: ${isNew ? NEW_NAME : traded.reason}`];
      return [];
    });
    if (faults.length > 0) {
      const message = [`Trusted publishing to ${this.feed.connection.what} is not set up`, ...faults].join('\n  ');
      const hint = "Publish a new name once with a token, then add this workflow as each package's trusted publisher.";
      throw failed('oidc-refused', message, hint);
    }
    if (byLogin.size > 0) await this.checkLogin(byLogin, mode);
  }

  /** Throws if the feed is known to refuse the token or .npmrc login for these packages. Gives the account's name. */
  async checkLogin(packuments: ReadonlyMap<string, Packument>, mode: Mode): Promise<string | undefined> {
    const { feed } = this;
    const { authorization } = feed.credentials;
    if (feed.config.url === undefined) return undefined;
    if (!authorization && (feed.config.tokenEnv || feed.isNpmjs)) throw this.missingCredentials();
    const reply = authorization ? await this.#ask('GET', '-/whoami') : undefined;
    if (reply?.status === 401) throw feed.refusal('accept the credentials', reply);
    const { username } = reply ? jsonOf(reply) : {};
    if (typeof username === 'string') {
      await this.#checkMaintainer(username, packuments);
      return username;
    }
    // Many registries have no whoami. Verdaccio has, and takes a token that it does not know for no token.
    if (mode === 'probe' && (!reply || reply.status === 200)) await this.#probe([...packuments.keys()]);
    return undefined;
  }

  missingCredentials(): ShiplaneError {
    const { config, connection, credentials } = this.feed;
    const cause = config.tokenEnv ? `${config.tokenEnv} is not set` : 'no tokenEnv, no OIDC and no login in .npmrc';
    return badInput('no-credentials', `There are no credentials for ${connection.what}: ${cause}`, credentials.advice);
  }

  /** Only a write shows whether strangers may write. This one removes a tag that does not exist. */
  async #probe(names: string[]): Promise<void> {
    const replies = await Promise.all(names.map((name) => this.#ask('DELETE', PROBE, name)));
    for (const [index, reply] of replies.entries()) {
      if (reply.status !== 401 && reply.status !== 403) continue;
      if (!this.feed.credentials.authorization) throw this.missingCredentials();
      throw this.feed.refusal(`accept the credentials for ${names[index]}`, reply);
    }
  }

  /** npmjs says who may write each package. A registry that does not say so for one is not asked about the rest. */
  async #checkMaintainer(user: string, packuments: ReadonlyMap<string, Packument>): Promise<void> {
    const names = [...packuments].flatMap(([name, { versions }]) => (versions.size > 0 ? [name] : []));
    const ask = (name: string): Promise<Reply> => this.#ask('GET', '-/package/{}/collaborators', name);
    const first = names[0] === undefined ? undefined : await ask(names[0]);
    if (first?.status !== 200) return;
    const replies = [first, ...(await Promise.all(names.slice(1).map(ask)))];
    const denied = names.filter((name, index) => {
      const rights = replies[index]?.status === 200 ? jsonOf(replies[index]) : {};
      if (Object.hasOwn(rights, user)) return !String(rights[user]).includes('write');
      // The list for a scope may leave out those who have their right through its organisation.
      return !name.startsWith('@') && Object.values(rights).some((right) => String(right).includes('write'));
    });
    if (denied.length === 0) return;
    const message = `${user} may not publish ${denied.join(', ')} to ${this.feed.connection.what}`;
    throw failed('feed-unauthorized', message, `Ask a maintainer for the right: npm owner add ${user} ${denied[0]}`);
  }

  #ask(method: 'GET' | 'DELETE', path: string, name?: string): Promise<Reply> {
    const { connection, credentials } = this.feed;
    const headers = { authorization: credentials.authorization, accept: 'application/json' };
    return connection.send({ method, url: this.feed.locate(path, name), headers });
  }

  async #trade(name: string): Promise<Exchanged | undefined> {
    if (!this.triesOidc) return undefined;
    const known = this.#traded.get(name);
    if (known && performance.now() - known.at < TOKEN_LIFE) return known.result;
    const result = exchangeIdentity(this.feed, name);
    this.#traded.set(name, { at: performance.now(), result });
    return result;
  }
}

/** `probe` allows one request that has a write's method and changes nothing. */
export type Mode = 'probe' | 'read-only';

const PROBE = '-/package/{}/dist-tags/shiplane-access-check';
const NEW_NAME = 'the feed shows no such package, and trusted publishing cannot create one';
