import * as z from 'zod';
import { type ConfigProblem, checkKnownName, commandKeys, flag, name, scalar, wholeNumber } from '../values.js';

const percent = scalar
  .refine((value) => /^\d+(\.\d+)? ?%?$/.test(value) && Number.parseFloat(value) <= 100, 'must be from 0 to 100')
  .transform(Number.parseFloat);

const inSource = {
  ...commandKeys,
  edition: name.optional().describe('The edition whose projects it sees. Default: the first.'),
  install: flag.optional().describe('Install dependencies first. Default: only if the edition has no `run`.'),
};

const packageCommand = z.strictObject(commandKeys);

/** `smoke` takes the form of a command too, with a command's defaults, so that readers of the config see one shape. */
const packageTests = z
  .union([z.string().regex(/^smoke$/, 'must be smoke, or a map with `run`'), packageCommand])
  .transform((written): z.output<typeof packageCommand> & { smoke?: true } =>
    typeof written === 'string' ? { ...packageCommand.parse({ run: written }), smoke: true } : written,
  );

export const unitSection = z.strictObject({
  source: z.strictObject(inSource).optional().describe('Runs in the source, once on each platform.'),
  package: packageTests
    .optional()
    .describe("Runs outside the source with an edition's packages installed. `smoke` loads their entry points."),
  coverage: z
    .strictObject({
      ...inSource,
      edition: inSource.edition.describe('Default: that of `source`.'),
      platform: name.optional().describe('Default: the first.'),
      threshold: percent.optional().describe('The least line coverage that passes, in percent.'),
    })
    .optional()
    .describe('Runs in the source on one platform, and leaves lcov in $SHIPLANE_OUT.'),
  platforms: z
    .array(name)
    .min(1, 'must name at least one platform')
    .optional()
    .describe('Where they run. Default: all.'),
  retries: wholeNumber(0, 10).prefault('0').describe('How often a failed step is tried again.'),
});

export type UnitConfig = z.output<typeof unitSection>;

/** Drops the tests that run on the source of an edition that is not among `editions`. */
export function selectUnitEditions(unit: UnitConfig, editions: string[]): UnitConfig {
  const { source, coverage } = unit;
  const isSelected = (name: string | undefined): boolean => name === undefined || editions.includes(name);
  return {
    ...unit,
    source: isSelected(source?.edition) ? source : undefined,
    coverage: isSelected(coverage?.edition ?? source?.edition) ? coverage : undefined,
  };
}

export function checkUnit(unit: UnitConfig | undefined, editions: string[], platforms: string[]): ConfigProblem[] {
  return [
    ...checkKnownName(['unit', 'source', 'edition'], 'edition', unit?.source?.edition, editions),
    ...checkKnownName(['unit', 'coverage', 'edition'], 'edition', unit?.coverage?.edition, editions),
    ...checkKnownName(['unit', 'coverage', 'platform'], 'platform', unit?.coverage?.platform, platforms),
    ...(unit?.platforms ?? []).flatMap((platform, index) =>
      checkKnownName(['unit', 'platforms', index], 'platform', platform, platforms),
    ),
  ];
}
