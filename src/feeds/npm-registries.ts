import { unescape as decodeUrlPart } from 'node:querystring';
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

  hasOwnRegistry(name: string): boolean {
    return this.npm.registryFor(name) !== this.npm.registryFor();
  }

  forPackage(name: string): RegistryReader {
    const address = withTrailingSlash(this.registry ?? this.npm.registryFor(name));
    const reader = this.#readers.get(address) ?? this.#open(address, name);
    this.#readers.set(address, reader);
    return reader;
  }

  /** As for npm, the address may have a login in it. */
  #open(address: string, name: string): RegistryReader {
    if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
      const hint = 'Correct --registry, or `registry` in .npmrc.';
      throw badInput('bad-npmrc', `The registry of ${name} has no http or https address`, hint);
    }
    const { origin, pathname, username, password } = new URL(address);
    const url = origin + pathname;
    const connection = new Connection(this.invocation, this.npm, `the registry at ${url}`);
    const credentials = readNpmrcCredentials(connection, url);
    if (username && !credentials.authorization) {
      const login = Buffer.from(decodeUrlPart(`${username}:${password}`)).toString('base64');
      for (const secret of [password, login]) this.invocation.secrets.add(secret);
      credentials.authorization = `Basic ${login}`;
    }
    return new RegistryReader(connection, url, credentials);
  }
}
