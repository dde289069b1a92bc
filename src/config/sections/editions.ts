import * as z from 'zod';
import { commandKeys, named, text, withNames } from '../values.js';

const edition = z.strictObject({
  ...commandKeys,
  run: commandKeys.run.optional().describe('Leaves *.tgz in $SHIPLANE_OUT. Default: install, build and pack.'),
  groups: z.array(text).prefault(['default']).describe('The manifest groups whose projects this edition sees.'),
});

export const editionsSection = named(edition)
  .refine((editions) => Object.keys(editions).length > 0, 'must name at least one edition')
  .transform(withNames);

export type EditionConfig = z.output<typeof editionsSection>[number];
