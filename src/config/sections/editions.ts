import * as z from 'zod';
import {
  type ConfigProblem,
  checkKnownName,
  commandKeys,
  duration,
  flag,
  name,
  namedMap,
  shellCommand,
  text,
  toNamedList,
  wholeNumber,
} from '../values.js';

const targets = z.strictObject({
  platforms: z.array(name).min(1, 'must name at least one platform').describe('Each is a step, on that platform.'),
  run: commandKeys.run.describe('Leaves its files in $SHIPLANE_OUT. Any *.tgz are packages of the build.'),
  cwd: commandKeys.cwd.unwrap().optional().describe("Default: the edition's."),
  env: commandKeys.env.describe("Variables to add to the edition's."),
  timeout: duration.optional().describe("Default: the edition's."),
  install: flag.optional().describe('Install dependencies first. Default: only if the edition has no `run`.'),
  retries: wholeNumber(0, 10).prefault('0').describe('How often a failed target is tried again.'),
});

const edition = z
  .strictObject({
    ...commandKeys,
    run: commandKeys.run.optional().describe('Leaves *.tgz in $SHIPLANE_OUT. Default: install, build and pack.'),
    build: shellCommand.optional().describe('Replaces the build scripts. The install and the packing stay.'),
    packages: z
      .array(commandKeys.cwd.unwrap())
      .min(1, 'must name at least one folder')
      .optional()
      .describe('The folders to pack: globs from `cwd`, matched after the build. Default: what the project publishes.'),
    concurrency: wholeNumber(1, 1000)
      .optional()
      .describe('How many members are built or packed at once. Default: one for each core.'),
    groups: z.array(text).prefault(['default']).describe('The manifest groups whose projects this edition sees.'),
    targets: targets
      .optional()
      .describe('Native parts, built first. The edition finds them in $SHIPLANE_TARGETS/PLATFORM.'),
  })
  .superRefine((keys, context) => {
    for (const key of ['build', 'packages', 'concurrency'] as const) {
      if (keys.run === undefined || keys[key] === undefined) continue;
      context.addIssue({ code: 'custom', path: [key], message: 'cannot be used with `run`, which builds and packs' });
    }
  })
  .transform(({ targets: own, ...keys }) => {
    const { cwd = keys.cwd, timeout = keys.timeout } = own ?? {};
    return { ...keys, ...(own && { targets: { ...own, cwd, timeout, env: { ...keys.env, ...own.env } } }) };
  });

export const editionsSection = namedMap(edition)
  .refine((editions) => Object.keys(editions).length > 0, 'must name at least one edition')
  .transform(toNamedList);

export type EditionConfig = z.output<typeof editionsSection>[number];

export function checkEditions(editions: EditionConfig[], platforms: string[]): ConfigProblem[] {
  return editions.flatMap(({ name, targets }) =>
    (targets?.platforms ?? []).flatMap((platform, index) =>
      checkKnownName(['editions', name, 'targets', 'platforms', index], 'platform', platform, platforms),
    ),
  );
}
