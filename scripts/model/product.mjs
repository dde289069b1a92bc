// The real side of a history: a product on disk, which Shiplane's public library releases to the registry.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { create as createTar } from 'tar';
import { LINES, PACKAGES } from './source.mjs';

/** Outside this class a package is `core`. On the registry it is `@SCOPE/core`, so that histories can share one. */
export class Product {
  constructor({ mode, shiplane, registry, github, scope, folder }) {
    Object.assign(this, { shiplane, registry, github, scope, folder, store: join(folder, 'store') });
    this.env = {
      HOME: folder,
      RUNNER_TEMP: folder,
      SHIPLANE_ACTOR: 'model',
      npm_config_registry: registry.url,
      FEED_TOKEN: registry.token,
      GITHUB_API_URL: github.url,
      GITHUB_REPOSITORY: 'acme/kit',
      GITHUB_TOKEN: 'token-of-the-mock',
    };
    mkdirSync(join(folder, 'package'), { recursive: true });
    const feed = { url: registry.url, tokenEnv: 'FEED_TOKEN', requires: ['build'] };
    const feeds = { prerelease: feed, public: feed };
    const versions = mode === 'absent' ? undefined : { mode };
    for (const line of LINES) {
      mkdirSync(join(folder, line));
      const config = { product: 'kit', line, store: this.store, versions, feeds };
      writeFileSync(join(folder, line, 'shiplane.yaml'), JSON.stringify(config));
    }
  }

  /** Calls a function of the library with a line's pipeline. Gives `{ result }`, or `{ error }` if Shiplane refuses. */
  async call(line, command, ...args) {
    try {
      const pipeline = await this.shiplane.openPipeline(this.#options(line));
      return this.#unscope({ result: await this.shiplane[command](pipeline, ...args) });
    } catch (error) {
      if (!(error instanceof this.shiplane.ShiplaneError)) throw error;
      const { code, message, hint, result } = error;
      return this.#unscope({ error: { code, message, hint }, result });
    }
  }

  /** Runs `work` while the registry refuses every change to the package `name`, if there is one. */
  async whileRefusing(name, work) {
    this.registry.refused = name && this.scoped(name);
    try {
      return await work();
    } finally {
      this.registry.refused = undefined;
    }
  }

  /** Runs `work` as the job of a workflow does: in an empty store, between `restore` and `save`. */
  async runJob(workflow, build, work) {
    const run = this.github.startRun(`kit-${workflow}.yml`);
    await this.restore(build, { for: workflow, env: { ...this.env, GITHUB_RUN_ID: String(run.id) } });
    const outcome = await work();
    run.file = (await this.shiplane.save(this.#options(LINES[0]))).file;
    return outcome;
  }

  restore(build, options) {
    rmSync(this.store, { recursive: true, force: true });
    return this.shiplane.restore({ ...this.#options(LINES[0]), build, ...options });
  }

  loseStore() {
    rmSync(this.store, { recursive: true, force: true });
    this.github.deleteRuns();
  }

  remove() {
    this.loseStore();
    rmSync(this.folder, { recursive: true });
  }

  /** Writes a package's tarball, with neither npm nor git. */
  pack({ name, version, dependencies, code }) {
    const ranges = Object.entries(dependencies).map(([sibling, range]) => [this.scoped(sibling), range]);
    const packageJson = { name: this.scoped(name), version, dependencies: Object.fromEntries(ranges) };
    writeFileSync(join(this.folder, 'package/package.json'), JSON.stringify(packageJson));
    writeFileSync(join(this.folder, 'package/index.js'), code);
    const file = join(this.folder, `${name}.tgz`);
    createTar({ file, cwd: this.folder, gzip: true, sync: true }, ['package/package.json', 'package/index.js']);
    return { file, packageJson };
  }

  publishByHand(pkg, tag) {
    const { file, packageJson } = this.pack(pkg);
    return this.registry.publish(packageJson, readFileSync(file), tag);
  }

  /** By package, its `tags` and its `versions`. */
  async readRegistry() {
    const read = async (name) => {
      const { 'dist-tags': tags = {}, versions = {} } = await this.registry.read(this.scoped(name));
      return [name, { tags, versions }];
    };
    return Object.fromEntries(await Promise.all(PACKAGES.map(read)));
  }

  /** The board's HTML, once it has the registry's answer. A new server has no old answer to reuse. */
  async readBoard() {
    const stop = new AbortController();
    const pipeline = await this.shiplane.openPipeline({ ...this.#options(LINES[0]), signal: stop.signal });
    const { addresses, stopped } = await this.shiplane.serve(pipeline, { port: 0 });
    try {
      for (;;) {
        const html = await (await fetch(addresses.url)).text();
        if (!html.includes('Asking the registry')) return this.#unscope(html);
      }
    } finally {
      stop.abort();
      await stopped;
    }
  }

  scoped(name) {
    return `@${this.scope}/${name}`;
  }

  #unscope(value) {
    return JSON.parse(JSON.stringify(value).replaceAll(this.scoped(''), ''));
  }

  #options(line) {
    return { cwd: join(this.folder, line), env: this.env };
  }
}
