// A workspace in a git repository, with one pipeline file for all its branches.
import { rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { Parser } from 'tar';
import { firstVersion, NEEDS, PACKAGES } from '../packages.mjs';
import { Product } from '../product.mjs';
import { CI_VARIABLES } from './checkouts.mjs';
import { Repository } from './repository.mjs';

/** Far quicker than `npm pack`. As `files` says, it leaves out the tests. */
const PACK = `for file in */*/package.json; do
  folder=$(dirname "$file"); name=$(basename "$folder")
  tar -czf "$SHIPLANE_OUT/$name.tgz" -C "$folder/.." "$name/package.json" "$name/lib"
done`;

export class GitProduct extends Product {
  #checkout;

  constructor(settings) {
    super(settings);
    this.mode = settings.mode;
    this.repository = new Repository(join(this.folder, 'kit'));
    this.env = { ...this.env, PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1' };
  }

  /** Every command runs in the last checkout, whichever line its build is of. */
  options() {
    return this.#checkout;
  }

  checkOut(branch, { isDetached, isAlone }, ci) {
    const { repository } = this;
    const env = { ...this.env, ...(ci && { CI: 'true', ...CI_VARIABLES[ci](branch) }) };
    this.#checkout = { cwd: isDetached ? join(this.folder, 'runner/kit') : repository.folder, env };
    if (!isDetached) return repository.git('switch', branch);
    const { cwd } = this.#checkout;
    rmSync(cwd, { recursive: true, force: true });
    const extent = isAlone ? ['--no-local', '--single-branch'] : [];
    repository.git('clone', '--template=', ...extent, '--branch', branch, repository.folder, cwd);
    repository.git('-C', cwd, 'switch', '--detach');
    return repository.git('-C', cwd, 'branch', '--delete', '--force', branch);
  }

  /** The files of one of the model's commits, by path. Nobody ever commits a new version. */
  listFiles({ changes, folders }) {
    const versions = { mode: this.mode, bump: 'commits' };
    const files = {
      'shiplane.yaml': JSON.stringify({ ...this.config, versions, editions: { default: { run: PACK } } }),
      'package.json': JSON.stringify({ private: true, workspaces: ['packages/*', 'libs/*'] }),
    };
    for (const name of PACKAGES) {
      files[`${folders[name]}/package.json`] = JSON.stringify(this.#makePackageJson(name), null, 2);
      files[`${folders[name]}/lib/index.js`] = `module.exports = '${name}';\n`;
    }
    for (const { name, pkg, isCode } of changes)
      files[`${folders[pkg]}/${isCode ? 'lib' : 'test'}/${name}.js`] = `module.exports = '${name}';\n`;
    return files;
  }

  /** The names of the changes in a tarball on the registry. */
  async downloadChanges(url) {
    const bytes = Buffer.from(await (await fetch(url)).arrayBuffer());
    const names = [];
    const onReadEntry = (entry) => {
      names.push(basename(entry.path, '.js'));
      entry.resume();
    };
    await new Promise((resolve, reject) => {
      new Parser({ onReadEntry }).on('end', resolve).on('error', reject).end(bytes);
    });
    return names.filter((name) => name.startsWith('change-'));
  }

  #makePackageJson(name) {
    const versionOf = (pkg) => firstVersion(pkg, this.mode === 'independent');
    const dependencies = NEEDS[name] && { [this.scoped(NEEDS[name])]: `^${versionOf(NEEDS[name])}` };
    return { name: this.scoped(name), version: versionOf(name), main: 'lib/index.js', files: ['lib'], dependencies };
  }
}
