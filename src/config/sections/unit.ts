import * as z from 'zod';
import { type ConfigFault, commandKeys, name, scalar, unknownName, wholeNumber } from '../values.js';

const percent = scalar.transform(Number).refine((value) => value >= 0 && value <= 100, 'must be from 0 to 100');

export const unitSection = z.strictObject({
  source: z.strictObject({ ...commandKeys, edition: name.optional() }).optional(),
  package: z.strictObject(commandKeys).optional(),
  coverage: z
    .strictObject({
      ...commandKeys,
      platform: name.optional(),
      edition: name.optional(),
      threshold: percent.optional(),
    })
    .optional(),
  retries: wholeNumber(0, 10).prefault('0'),
});

export type UnitConfig = z.output<typeof unitSection>;

export function checkUnit(unit: UnitConfig | undefined, editions: string[], platforms: string[]): ConfigFault[] {
  return [
    ...unknownName(['unit', 'source', 'edition'], 'edition', unit?.source?.edition, editions),
    ...unknownName(['unit', 'coverage', 'edition'], 'edition', unit?.coverage?.edition, editions),
    ...unknownName(['unit', 'coverage', 'platform'], 'platform', unit?.coverage?.platform, platforms),
  ];
}
