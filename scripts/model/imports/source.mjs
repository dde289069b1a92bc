// What the authors of a history write: on each line, the version and the code of each package.
import semver from 'semver';
import { firstVersion, NEEDS, PACKAGES } from '../packages.mjs';

export const LINES = ['main', 'maint'];

export class Source {
  #lines = Object.fromEntries(LINES.map((line) => [line, {}]));
  #used = new Set();
  #edits = 0;

  constructor(mode) {
    this.isIndependent = mode === 'independent';
  }

  list(line) {
    return Object.values(this.#lines[line]);
  }

  /**
   * Changes the packages `names`, and gives all packages of the line. A `bump` of `none` keeps the version. One for
   * which `isReleased` is false changes too, so that no two builds have the same bytes under a new version.
   */
  edit(line, names, bump, isReleased) {
    const packages = this.#lines[line];
    // `util` joins a line when it is first changed there.
    const all = PACKAGES.filter((name) => name !== 'util' || name in packages || names.includes(name));
    const shared = this.isIndependent
      ? undefined
      : this.#raise('all', packages.core?.version, firstVersion('core', false), bump);
    for (const name of all) {
      const before = packages[name];
      const needed = packages[NEEDS[name]];
      const isBroken = before && needed && !semver.satisfies(needed.version, before.dependencies[needed.name]);
      if (!shared && before && isReleased(before) && !isBroken && !names.includes(name)) continue;
      packages[name] = {
        name,
        version: shared ?? this.#raise(name, before?.version, firstVersion(name, true), bump),
        dependencies: needed ? { [needed.name]: `^${needed.version}` } : {},
        code: `module.exports = ${++this.#edits};\n`,
      };
    }
    return all.map((name) => packages[name]);
  }

  /** A version that no line has had, unless `bump` is `none`. */
  #raise(key, current, start, bump) {
    if (current && bump === 'none') return current;
    const isBeta = bump === 'beta';
    const next = (version) => semver.inc(version, isBeta ? 'prerelease' : 'patch');
    let version = isBeta ? `${start}-beta.1` : start;
    if (current && semver.prerelease(current)) version = next(current);
    else if (current) version = isBeta ? `${semver.inc(current, 'major')}-beta.1` : semver.inc(current, bump);
    while (this.#used.has(`${key}@${version}`)) version = next(version);
    this.#used.add(`${key}@${version}`);
    return version;
  }
}
