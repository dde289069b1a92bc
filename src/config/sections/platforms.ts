import * as z from 'zod';
import { named, shellCommand, text, variables, withNames } from '../values.js';

const platform = z.strictObject({
  runtime: text.optional().describe('node@22, bun@1 or deno@2: installed from npm, and first on PATH.'),
  os: text.optional().describe('linux, darwin or win32. Default: any.'),
  arch: text.optional().describe('x64 or arm64. Default: any.'),
  runsOn: z
    .union([text, z.array(text)])
    .optional()
    .describe('Its GitHub Actions runner.'),
  env: variables,
  run: z
    .strictObject({
      source: shellCommand.optional(),
      package: shellCommand.optional(),
      coverage: shellCommand.optional(),
    })
    .prefault({})
    .describe('Commands that replace those under `unit` on this platform.'),
});

export const platformsSection = named(platform).transform(withNames);

export type PlatformConfig = z.output<typeof platformsSection>[number];
