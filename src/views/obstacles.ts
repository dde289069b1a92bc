// What makes `promote` refuse a build, beyond what its gate requires. Only what the store, the pipeline file and the
// environment show is here, since `status` asks no registry about a gate.

import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import type { Env } from '../core/invocation.js';
import { plural } from '../core/text.js';
import type { TakenVersions } from '../ledger/claims.js';
import { ALLOWED_BRANCH, checkRecordedBranch } from '../ledger/feed-lines.js';
import { listRecordedErrors, PACKAGE_CHECKS } from '../ledger/findings.js';
import { addRequirements, evaluateGate, type Gate, type Requirement } from '../ledger/gates.js';
import { getChosenVersion, getVersionOnFeed } from '../ledger/labels.js';
import { type LaterPackage, NEWEST_BUILD, refuseTakingTag } from '../ledger/later-releases.js';
import { titleRelease } from '../ledger/release.js';
import { type BuildState, isPublished } from '../ledger/state.js';
import { isPlaceholderVersion } from '../packages/placeholder.js';

export interface GateInputs {
  config: Config;
  /** Without it, a feed's variables are taken to be set. */
  env?: Env;
  state: BuildState;
  taken: TakenVersions;
  /** By feed: the package of a later build from which this one would take the tag. */
  tagHolders: ReadonlyMap<string, LaterPackage>;
}

interface Obstacle {
  /** Its name among the gate's requirements. No stage or feed has a space in its name. */
  name: string;
  find(inputs: GateInputs, feed: FeedConfig): Pick<Requirement, 'detail' | 'next'> | undefined;
}

const NEW_BUILD = 'shiplane run';
export const TAKEN = 'free version';
const CREDENTIALS = 'feed credentials';

const OBSTACLES: Obstacle[] = [
  {
    name: 'stored files',
    find: ({ state }) => state.pruned && { detail: 'pruned', next: NEW_BUILD },
  },
  {
    name: ALLOWED_BRANCH,
    find({ state }, feed) {
      const branch = checkRecordedBranch(state.build, feed);
      return branch?.met ? undefined : branch;
    },
  },
  {
    name: 'raised package',
    find({ state: { build } }, feed) {
      const packages = feed.name === 'public' ? (build.versions?.packages ?? []) : [];
      const isReleased = packages.length > 0 && packages.every(({ raised, last }) => !raised && last);
      return isReleased ? { detail: 'no package is raised', next: NEW_BUILD } : undefined;
    },
  },
  {
    name: TAKEN,
    find({ taken, state }, { name }) {
      const owner = Object.hasOwn(taken, name) ? taken[name] : undefined;
      if (owner) return { detail: `build ${owner.build} has ${owner.version}`, next: NEW_BUILD };
      return state.refusals.get(name)?.isFinal
        ? { detail: 'the feed has it with other content', next: NEW_BUILD }
        : undefined;
    },
  },
  {
    name: NEWEST_BUILD,
    find({ tagHolders }, { name }) {
      const holder = tagHolders.get(name);
      return holder && refuseTakingTag(holder);
    },
  },
  {
    name: 'real version',
    find({ config, state }, feed) {
      const placeholder = (feed.name === 'public' ? listFeedPackages(state, feed) : [])
        .filter(({ name }) => getChosenVersion(state, name).raised)
        .map(({ name }) => ({ name, version: getVersionOnFeed(config, state, feed.name, name, 1) }))
        .find(({ version }) => isPlaceholderVersion(version));
      const title = placeholder && titleRelease(state.build, { ...placeholder, packages: [placeholder] });
      return title ? { detail: `${title} is a placeholder`, next: NEW_BUILD } : undefined;
    },
  },
  {
    name: PACKAGE_CHECKS,
    find({ config, state }, feed) {
      const { length } = listRecordedErrors(config, state, feed);
      return length > 0
        ? { detail: `the package checks found ${plural(length, 'error')}`, next: NEW_BUILD }
        : undefined;
    },
  },
  {
    name: 'feed editions',
    find({ state }, feed) {
      if (state.stages.build !== 'passed' || listFeedPackages(state, feed).length > 0) return undefined;
      return { detail: `the build has no package of ${feed.editions?.join(' or ') ?? 'any edition'}`, next: NEW_BUILD };
    },
  },
  {
    name: 'feed url',
    find({ config }, { name, url }) {
      if (url !== undefined || config.store.kind === 'folder') return undefined;
      return { detail: `an S3 store needs feeds.${name}.url`, next: 'shiplane check --online' };
    },
  },
  {
    name: CREDENTIALS,
    find({ env }, { url, tokenEnv, authEnv }) {
      const variable = tokenEnv ?? authEnv;
      if (!env || url === undefined || variable === undefined || env[variable]?.trim()) return undefined;
      return {
        detail: `${variable} is not set here`,
        next: `export ${variable}=${tokenEnv ? 'TOKEN' : 'USER:PASSWORD'}`,
      };
    },
  },
];

function listFeedPackages({ packages }: BuildState, { editions }: FeedConfig): BuildState['packages'] {
  return packages.filter(({ edition }) => editions?.includes(edition) ?? true);
}

/** The gate of each feed, shut wherever `promote` is known to refuse. */
export function evaluateGates(inputs: GateInputs): Gate[] {
  const { config, state } = inputs;
  const gates = config.feeds.map((feed) => {
    const obstacles = (isPublished(state, feed.name) && !state.pruned ? [] : OBSTACLES).flatMap(({ name, find }) => {
      const found = find(inputs, feed);
      return found ? { name, met: false, ...found } : [];
    });
    return addRequirements(evaluateGate(state, config, feed.name), obstacles);
  });
  // A gate that waits for another feed must not advise a promotion which that feed would refuse.
  const advise = (requirement: Requirement): Requirement => {
    const obstacle = findObstacle(gates.find(({ feed }) => feed === requirement.name));
    return obstacle && !requirement.met ? { ...requirement, next: obstacle.next } : requirement;
  };
  return gates.map((gate) => ({ ...gate, requirements: gate.requirements.map(advise) }));
}

export function isObstacle({ name }: Requirement): boolean {
  return OBSTACLES.some((obstacle) => obstacle.name === name);
}

export function findObstacle(gate: Gate | undefined): Requirement | undefined {
  return gate?.requirements.find(isObstacle);
}

/** Whether a gate is not worth working on. Missing credentials are no reason: another machine may have them. */
export function isDeadEnd(gate: Gate): boolean {
  return gate.requirements.some((requirement) => isObstacle(requirement) && requirement.name !== CREDENTIALS);
}
