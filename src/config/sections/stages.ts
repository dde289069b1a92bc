import * as z from 'zod';
import { isAutomaticFeed, type StageInfo } from '../stage.js';
import { type ConfigProblem, checkKnownName, commandKeys, flag, name, namedMap, toNamedList } from '../values.js';

const stage = z.strictObject({
  ...commandKeys,
  run: commandKeys.run.describe("The command. It finds the build's tarballs in $SHIPLANE_TARBALLS."),
  after: name.prefault('build').describe('The stage that must have passed, or the feed that must have the build.'),
  manual: flag.prefault('false').describe('Only `shiplane stage` runs it, and no default gate requires it.'),
  edition: name.optional().describe('The edition whose projects and packages it gets. Default: all.'),
  platforms: z
    .array(name)
    .min(1, 'must name at least one platform')
    .optional()
    .describe('It runs once on each. Default: once, on any machine.'),
});

export const stagesSection = namedMap(stage).transform(toNamedList);

export type CustomStageConfig = z.output<typeof stagesSection>[number];

/** What gates, the ledger's file names and the workflows' jobs already use. */
const RESERVED_NAMES = [
  'approval',
  'rejection',
  'rollback',
  'verdict',
  'override',
  'pruned',
  'feed',
  'announce',
  'build-targets',
];

interface KnownNames {
  builtIn: readonly StageInfo[];
  feeds: string[];
}

/** Why a stage of the user's cannot have this name. Names become file names, so case does not tell two apart. */
export function findStageNameProblem(name: string, { builtIn, feeds }: KnownNames): string | undefined {
  const isAmong = (names: (string | undefined)[]): boolean =>
    names.some((other) => other?.toLowerCase() === name.toLowerCase());
  if (isAmong(builtIn.flatMap((stage) => [stage.name, stage.cli?.name]))) return 'a built-in stage has that name';
  if (isAmong(feeds)) return 'a feed has that name';
  if (isAmong(RESERVED_NAMES)) return 'Shiplane uses that name itself';
  // The name is also the id of a job in GitHub Actions.
  return /^[A-Za-z][\w-]*$/.test(name) ? undefined : 'the name must start with a letter, and hold no "."';
}

/** `configured` are the stages that the pipeline has. */
export function checkCustomStages(
  stages: CustomStageConfig[],
  known: KnownNames & { configured: string[]; editions: string[]; platforms: string[] },
): ConfigProblem[] {
  return stages.flatMap((stage) => {
    const path = ['stages', stage.name];
    const why = findStageNameProblem(stage.name, known);
    if (why) return { path, message: `no stage can be called "${stage.name}": ${why}`, hint: 'Choose another name.' };
    return [
      ...checkAfter(stage, stages, known),
      ...checkKnownName([...path, 'edition'], 'edition', stage.edition, known.editions),
      ...(stage.platforms ?? []).flatMap((platform, index) =>
        checkKnownName([...path, 'platforms', index], 'platform', platform, known.platforms),
      ),
    ];
  });
}

function checkAfter(
  { name, after, manual }: CustomStageConfig,
  stages: CustomStageConfig[],
  { builtIn, feeds, configured }: KnownNames & { configured: string[] },
): ConfigProblem[] {
  const path = ['stages', name, 'after'];
  const find = (wanted: string): CustomStageConfig | undefined => stages.find((stage) => stage.name === wanted);
  const trail = [name];
  for (let next = find(after); next && !trail.slice(1).includes(next.name); next = find(next.after)) {
    trail.push(next.name);
    if (next.name !== name) continue;
    const message = `goes in a circle, so it could never run: ${trail.join(' after ')}`;
    return [{ path, message, hint: 'Put one of them after a built-in stage or a feed.' }];
  }
  if (builtIn.some((stage) => stage.name === after) && !configured.includes(after))
    return [{ path, message: `this pipeline has no ${after} stage`, hint: 'Configure it, or name another.' }];
  if (!manual && (find(after)?.manual || (feeds.includes(after) && !isAutomaticFeed(after)))) {
    const message = `${after} waits for a person, so \`run\` could never reach ${name}`;
    return [{ path, message, hint: `Give ${name} \`manual: true\`, or put it after an automatic stage.` }];
  }
  const others = configured.filter((other) => other !== name);
  return find(after) ? [] : checkKnownName(path, 'stage or feed', after, [...others, ...feeds]);
}
