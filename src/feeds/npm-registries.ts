import { badInput } from '../core/errors.js';
import type { Invocation } from '../core/invocation.js';
import { Connection } from './connection.js';
import { readNpmrcCredentials } from './credentials.js';
import { NpmConfig, withTrailingSlash } from './npm-config.js';
import { RegistryReader } from './registry-reader.js';

/** The registries from which npm would install here, as the environment and the .npmrc files of `folder` name them. */
export class NpmRegistries {
  readonly #readers = new Map<string, RegistryReader>();

  private constructor(
    private readonly invocation: Invocation,
    private readonly npm: NpmConfig,
    private readonly registry?: string,
  ) {}

  /** With `registry`, every package is looked up there. */
  static async open(invocation: Invocation, folder: string, registry?: string): Promise<NpmRegistries> {
    return new NpmRegistries(invocation, await NpmConfig.load(invocation, folder), registry);
  }

  /** Whether the user has told npm that this machine has no network. */
  get isOffline(): boolean {
    return this.npm.text('offline') === 'true';
  }

  forPackage(name: string): RegistryReader {
    const url = withTrailingSlash(this.registry ?? this.npm.registryFor(name));
    const { protocol = '', username, password } = URL.canParse(url) ? new URL(url) : ({} as Partial<URL>);
    if (!/^https?:$/.test(protocol) || username || password) {
      const hint = 'Give --registry, or `registry` in .npmrc, an http or https address with no login in it.';
      throw badInput('bad-npmrc', `The registry of ${name} has an address that cannot be used`, hint);
    }
    const connection = new Connection(this.invocation, this.npm, `the registry at ${url}`);
    const reader = this.#readers.get(url) ?? new RegistryReader(connection, url, readNpmrcCredentials(connection, url));
    this.#readers.set(url, reader);
    return reader;
  }
}
