import * as z from 'zod';
import { STAGE_NAMES } from '../stage-names.js';
import { type ConfigFault, flag, name, named, scalar, unknownName, variableName } from '../values.js';

const feed = z.strictObject({
  url: z
    .url({ protocol: /^https?$/ })
    .optional()
    .describe('The registry. Default: an embedded Verdaccio.'),
  tokenEnv: variableName.optional().describe('The variable that holds its token. Default: OIDC, then .npmrc.'),
  access: z.enum(['public', 'restricted']).optional(),
  provenance: flag.optional(),
  version: scalar.optional().describe('The label, made of {version}, {build} and {seq}.'),
  tag: scalar.optional().describe('The dist-tag.'),
  requires: z.array(name).optional().describe('Its gate: stages, feeds and `approval`.'),
  editions: z.array(name).optional().describe('The editions whose packages it gets. Default: all.'),
});

export const feedsSection = named(feed);

type WrittenFeed = z.output<typeof feed>;

export interface FeedConfig extends WrittenFeed {
  name: string;
  version: string;
  tag: string;
  requires: string[];
  /** Stages that the default gate names and this pipeline lacks. */
  dropped: string[];
}

const DEFAULTS = new Map([
  ['internal', { version: '{version}-b{build:04}', tag: 'ci', requires: ['build'] }],
  ['qe', { version: '{version}-b{build:04}', tag: 'qe', requires: ['internal', 'unit'] }],
  ['prerelease', { version: '{version}-db{seq:03}', tag: 'next', requires: ['qe', 'functional'] }],
  ['public', { version: '{version}', tag: 'latest', requires: ['qe', 'functional', 'approval'] }],
]);

/** The four standard feeds and then the user's own, with their defaults filled in. */
export function resolveFeeds(written: Record<string, WrittenFeed>, stages: string[]): FeedConfig[] {
  const lacking = (need: string): boolean => STAGE_NAMES.some((stage) => stage === need) && !stages.includes(need);
  const internalLabel = written.internal?.version;
  return [...new Set([...DEFAULTS.keys(), ...Object.keys(written)])].map((name) => {
    const own = written[name] ?? {};
    const defaults = DEFAULTS.get(name) ?? {
      version: `{version}-${name}.{seq}`,
      tag: name,
      requires: ['qe', 'functional'],
    };
    return {
      ...own,
      name,
      version: own.version ?? (name === 'qe' ? internalLabel : undefined) ?? defaults.version,
      tag: own.tag ?? defaults.tag,
      requires: own.requires ?? defaults.requires.filter((need) => !lacking(need)),
      dropped: own.requires ? [] : defaults.requires.filter(lacking),
    };
  });
}

export function checkFeeds(feeds: FeedConfig[], stages: string[], editions: string[]): ConfigFault[] {
  const needs = [...stages, ...feeds.map((feed) => feed.name), 'approval'];
  return feeds.flatMap((feed) => [
    ...feed.requires.flatMap((need, index) =>
      unknownName(['feeds', feed.name, 'requires', index], 'stage or feed', need, needs),
    ),
    ...(feed.editions ?? []).flatMap((edition, index) =>
      unknownName(['feeds', feed.name, 'editions', index], 'edition', edition, editions),
    ),
  ]);
}
