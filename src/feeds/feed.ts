import { type Config, findNamed } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import type { Invocation } from '../core/invocation.js';
import type { Store } from '../store/store.js';
import { Connection } from './connection.js';
import { type Credentials, type FeedCredentials, readFeedCredentials } from './credentials.js';
import { parseJsonBody } from './http.js';
import { NpmConfig, withTrailingSlash } from './npm-config.js';
import { RegistryReader } from './registry-reader.js';

/** The parts of a pipeline that opening a feed needs. */
export type FeedContext = Invocation & { config: Pick<Config, 'product' | 'folder' | 'store' | 'feeds'> };

/** A registry that the pipeline publishes to. This class reads from it, and `Publisher` writes. */
export class Feed extends RegistryReader {
  /** `url` ends with a slash. `files` are the packages of an embedded feed. */
  constructor(
    readonly config: FeedConfig,
    connection: Connection,
    url: string,
    { login, read }: FeedCredentials,
    readonly files?: Store,
  ) {
    super(connection, url, read, login);
  }

  /** How long a publish may take to show, in milliseconds. */
  get publishWait(): number {
    return this.config.wait ?? (this.isNpmjs ? 20 * 60_000 : 30_000);
  }

  /** Whether npmjs says that anyone may install the package. */
  async isPublic(name: string, { authorization }: Credentials): Promise<boolean> {
    return parseJsonBody(await this.get('-/package/{}/visibility', name, { authorization })).public === true;
  }

  /**
   * Where npmjs says that a version stands: `published`, `validating`, `staged`, `blocked`, `deleted` or `absent`. It tells only a
   * maintainer, and other registries do not tell.
   */
  async fetchVersionStatus(name: string, version: string): Promise<string | undefined> {
    const { authorization = this.readCredentials.authorization } = this.credentials;
    if (!this.isNpmjs || !authorization) return undefined;
    const path = `-/package/{}/version/${encodeURIComponent(version)}/status`;
    const response = await this.get(path, name, { authorization });
    if (response.status === 404) return 'absent';
    const { status } = parseJsonBody(response);
    return response.status === 200 && typeof status === 'string' ? status : undefined;
  }
}

/** An embedded feed is started if need be, and answers at its `url` while this process lives. */
export async function openFeed(
  context: FeedContext,
  name: string,
  { dryRun }: { dryRun?: boolean } = {},
): Promise<Feed> {
  const config = findNamed(context.config.feeds, 'feed', name);
  const npm = await NpmConfig.load(context, context.config.folder);
  if (config.url === undefined) {
    const { url, token, files } = await (await import('./embedded.js')).startEmbeddedFeed(context.config, name);
    const connection = new Connection(context, npm, `the embedded feed ${name}`, true);
    const login = { authorization: `Bearer ${token}`, hint: 'Run the command again.' };
    return new Feed(config, connection, url, { login, read: login }, files);
  }
  const url = withTrailingSlash(config.url);
  const connection = new Connection(context, npm, `the feed ${name} at ${url}`);
  const credentials = await readFeedCredentials(connection, config, url, context.config.folder, dryRun);
  return new Feed(config, connection, url, credentials);
}
