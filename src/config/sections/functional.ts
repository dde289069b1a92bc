import * as z from 'zod';
import {
  type ConfigFault,
  commandKeys,
  name,
  named,
  shellCommand,
  text,
  unknownName,
  wholeNumber,
  withNames,
} from '../values.js';

const ready = z.strictObject({ port: wholeNumber(1, 65_535).optional(), http: text.optional() }).prefault({});

export const testServerSection = z.strictObject({
  ...commandKeys,
  platforms: z.array(name).optional().describe('Default: every platform.'),
  start: shellCommand,
  host: text.optional(),
  instances: wholeNumber(1, 64).prefault('1'),
  ready,
});

const service = z.strictObject({
  host: text.optional(),
  needs: z.array(name).prefault([]),
  cwd: commandKeys.cwd,
  env: commandKeys.env,
  install: shellCommand.optional(),
  start: shellCommand,
  stop: shellCommand.optional(),
  reset: shellCommand.optional(),
  seed: shellCommand.optional(),
  ready,
});

export const functionalSection = z.strictObject({
  services: named(service).prefault({}).transform(withNames),
  suites: named(z.strictObject(commandKeys)).transform(withNames),
});

export type TestServerConfig = z.output<typeof testServerSection>;
export type FunctionalConfig = z.output<typeof functionalSection>;

export function checkFunctional(
  { testServer }: { testServer?: TestServerConfig; functional?: FunctionalConfig },
  platforms: string[],
): ConfigFault[] {
  return (testServer?.platforms ?? []).flatMap((platform, index) =>
    unknownName(['testServer', 'platforms', index], 'platform', platform, platforms),
  );
}

/** The test-server and functional steps that the pipeline asks for. */
export function functionalCells(
  { testServer, functional }: { testServer?: TestServerConfig; functional?: FunctionalConfig },
  platforms: string[],
): { testServers: string[]; suites: { platform: string; suite: string }[] } {
  const chosen = testServer?.platforms ?? platforms;
  return {
    testServers: testServer ? chosen : [],
    suites: chosen.flatMap((platform) => (functional?.suites ?? []).map((suite) => ({ platform, suite: suite.name }))),
  };
}
