import { dirname, join, relative } from 'node:path';
import { isInside } from '../../../core/folders.js';
import { asObject, type JsonObject } from '../../../packages/json-text.js';
import { type Dependency, listBundledNames, listDependencies } from '../../../packages/package-json.js';
import { readPackageJson } from '../../../project/package-json.js';
import { findInstalled } from '../../../toolchain/default-build/siblings.js';

/** A package, and what it needs at run time. */
export interface TreeNode {
  name: string;
  version?: string;
  needs: Need[];
}

export interface Need extends Dependency {
  /** Absent if nothing shows what the project installs for it. */
  installed?: TreeNode;
}

/** A lockfile's package.json of each package, by its path from `root`. */
export interface LockedPackages {
  root: string;
  packages: JsonObject;
}

/** Reads what a project has installed, or else what its lockfile says that it would. Each folder is read once. */
export class RuntimeTree {
  readonly #nodes = new Map<string, TreeNode>();

  /** `top` is the real path of the source. */
  constructor(
    private readonly top: string,
    private readonly locked: LockedPackages,
  ) {}

  /** The tree of a package that has this package.json, and whose dependencies are found from `folder`. */
  async read(name: string, packageJson: JsonObject, folder: string): Promise<TreeNode> {
    const node = toNode(name, packageJson);
    const queue = [{ node, folder }];
    for (const { node: parent, folder: from } of queue) {
      for (const need of parent.needs) {
        const place = findInstalled(need.key, from, this.top) ?? this.#findLocked(need.key, from);
        if (place === undefined) continue;
        need.installed = this.#nodes.get(place);
        if (need.installed) continue;
        const found = (await readPackageJson(place).catch(() => undefined)) ?? this.#getLocked(place);
        need.installed = toNode(need.name, found);
        this.#nodes.set(place, need.installed);
        queue.push({ node: need.installed, folder: place });
      }
    }
    return node;
  }

  #getLocked(folder: string): JsonObject {
    return asObject(this.locked.packages[relative(this.locked.root, folder).replaceAll('\\', '/')]);
  }

  #findLocked(key: string, from: string): string | undefined {
    for (let folder = from; isInside(this.locked.root, folder); folder = dirname(folder)) {
      const place = join(folder, 'node_modules', key);
      const { link, resolved, version } = this.#getLocked(place);
      if (link) return join(this.locked.root, String(resolved));
      if (version) return place;
    }
    return undefined;
  }
}

/** What is bundled reaches users as it was tested, and an optional peer is often only a tool. */
function toNode(name: string, packageJson: JsonObject): TreeNode {
  const bundled = listBundledNames(packageJson);
  const isOptionalPeer = ({ field, key }: Dependency): boolean =>
    field === 'peerDependencies' && Boolean(asObject(asObject(packageJson.peerDependenciesMeta)[key]).optional);
  const needs = listDependencies({ ...packageJson, devDependencies: {} }).filter(
    (need) => !bundled.includes(need.key) && !isOptionalPeer(need),
  );
  return { name, version: typeof packageJson.version === 'string' ? packageJson.version : undefined, needs };
}

/** All that some packages need, at any depth. What a peer needs is left out, since users choose the peer themselves. */
export function listNeeds(starts: TreeNode[]): Need[] {
  const nodes = new Set(starts);
  for (const { needs } of nodes)
    for (const { field, installed } of needs) if (installed && field !== 'peerDependencies') nodes.add(installed);
  return [...nodes].flatMap(({ needs }) => needs);
}
