import * as z from 'zod';
import { isBranchName } from '../branches.js';
import { duration, flag, scalar, text, wholeNumber } from '../values.js';

const SIZE = /^(\d+(?:\.\d+)?) ?([kmgt])(i?)b$/i;

/** `500MB` or `2GiB`, in bytes. */
const size = z
  .string()
  .refine((value) => SIZE.test(value), 'must be a size with its unit, such as 500MB or 10GB')
  .transform((value) => {
    const [, amount, unit = '', binary] = SIZE.exec(value) ?? [];
    return Number(amount) * (binary ? 1024 : 1000) ** ('kmgt'.indexOf(unit.toLowerCase()) + 1);
  });

const branchPattern = scalar.refine(
  (pattern) => !pattern.startsWith('!') && isBranchName(pattern.replaceAll('*', 'x')),
  'must be the name of a branch, in which * and ** are the only wildcards',
);

export const sourceSection = z.strictObject({
  manifest: text.optional().describe('A repo manifest: a file, or with `repo` a path in that repository.'),
  repo: text.optional().describe('The git URL of the manifest repository; with no `manifest`, of the one project.'),
  branch: scalar.optional().describe('The branch of `repo`. Default: its HEAD.'),
  branches: z
    .array(branchPattern)
    .min(1, 'must name a branch')
    .optional()
    .describe('Branches or patterns. `watch` follows each as a line.'),
  manifestUrl: text.optional().describe('The base of a relative `fetch` in the manifest.'),
  includeRoot: text.optional().describe("The folder from which a manifest file's includes count. Default: its own."),
  localManifests: text.optional().describe('A folder of local manifests, applied after the manifest in order of name.'),
  ignore: z.array(text).prefault([]).describe('Projects, by name or path, that are scraped but never start a build.'),
  startBuild: wholeNumber(1, 999_999_999).prefault('1').describe('The lowest build number.'),
  interval: duration.prefault('2m').describe('How often `watch` polls.'),
  timeout: duration
    .prefault('30s')
    .describe('How long a remote may stay silent in a poll. A fetch gets four times that.'),
  cacheSize: size.prefault('10GB').describe('How large the local cache of mirrors and compressed projects may grow.'),
  git: flag.prefault('false').describe("Makes each project in a step's source a shallow git clone of its commit."),
});

/** Paths are as written, relative to the pipeline file's folder. */
export type SourceConfig = z.output<typeof sourceSection>;
