import { listDependencies, stripAlias } from '../../package-json.js';
import { NameReader } from '../readers/exported-names.js';
import { openModules } from '../readers/modules.js';
import { findLowestVersion, isLaterMajor } from '../readers/ranges.js';
import { IMPORT, REQUIRE, resolveSubpath } from '../readers/subpaths.js';
import type { CodeRule } from '../rule.js';

/** The package's own files may be unchanged, so `lost-export` has nothing to compare. */
export const reexportedMajorRule: CodeRule = {
  name: 'reexported-major',
  check: 'breaking',
  readsCode: true,
  async compare(before, after, { siblings }) {
    const earlier = listDependencies({ dependencies: before.packageJson.dependencies });
    const raised = listDependencies({ dependencies: after.packageJson.dependencies }).flatMap(
      ({ key, name, specifier }) => {
        const old = earlier.find((other) => other.key === key)?.specifier;
        const version = siblings.get(name) ?? findLowestVersion(stripAlias(specifier));
        return old && version && isLaterMajor(version, stripAlias(old)) ? { key, old, version } : [];
      },
    );
    if (raised.length === 0) return [];

    const [, modules] = await openModules(before, after);
    const reexported: string[] = [];
    for (const conditions of [IMPORT, REQUIRE]) {
      const file = resolveSubpath(after, '.', conditions);
      if (file && after.files.has(file))
        reexported.push(...(await new NameReader(modules, conditions).read(file)).dependencies);
    }
    return raised
      .filter(({ key }) => reexported.some((specifier) => `${specifier}/`.startsWith(`${key}/`)))
      .map(({ key, old, version }) => ({
        problem: `passes on every export of ${key}, which goes from ${old} to ${version}: it loses whatever that version has lost`,
        atMost: 'warn',
      }));
  },
};
