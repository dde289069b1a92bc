import * as z from 'zod';
import { orderByDependencies } from '../../core/dependency-order.js';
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
import { address, host, LOCAL_HOST, MAX_PORT } from './hosts.js';

/** The name by which logs and variables know the test server. No service may take it. */
export const TEST_SERVER = 'test-server';

const ready = z
  .strictObject({
    port: wholeNumber(1, MAX_PORT).optional().describe('Its fixed port. Default: a free one, in $PORT.'),
    http: z
      .string()
      .regex(/^\/[!-~]*$/, 'must be a path that starts with "/", such as /health')
      .optional()
      .describe('A path that must answer with a status from 200 to 403. Default: the port takes a connection.'),
    timeout: duration.prefault('1m').describe('How long it may take to be ready.'),
  })
  .prefault({})
  .describe('How to tell that it is up.');

const edition = name.optional().describe('The edition whose projects and packages it gets. Default: all of them.');
const packages = flag.prefault('false').describe("Install the build's packages from the qe feed in its `cwd`.");
const platformList = z.array(name).min(1, 'must name at least one platform').optional();

export const testServerSection = z.strictObject({
  ...commandKeys,
  run: commandKeys.run.describe("Builds the app against the qe feed's packages, and leaves it in $SHIPLANE_OUT."),
  platforms: platformList.describe('Default: every platform.'),
  edition,
  start: shellCommand.describe('Starts the unpacked app, and stays in the foreground.'),
  host: z
    .union([host, z.array(host).min(1, 'must name at least one host')])
    .prefault(LOCAL_HOST)
    .describe('local or ssh://[user@]host[:port]. With a list, the instances take the hosts in turn.')
    .transform((hosts) => [hosts].flat()),
  address,
  instances: wholeNumber(1, 64).optional().describe('How many each suite gets. Default: one for each host.'),
  ready,
});

const service = z.strictObject({
  host: host.prefault(LOCAL_HOST).describe('local or ssh://[user@]host[:port].'),
  address,
  needs: z.array(name).prefault([]).describe('The services that are ready, reset and seeded before it starts.'),
  cwd: commandKeys.cwd.describe('The folder of the scraped source that is copied to its host.'),
  edition,
  packages,
  env: commandKeys.env,
  install: shellCommand.optional().describe('Runs once per host, and again when it changes.'),
  start: shellCommand.describe('Stays in the foreground, unless `stop` is given.'),
  stop: shellCommand.optional().describe('Stops a daemon. It also runs before `start`, where it may fail.'),
  logs: shellCommand.optional().describe("Prints a daemon's own log, once it has stopped."),
  reset: shellCommand.optional().describe('Clears its data, once it is ready.'),
  seed: shellCommand.optional().describe('Loads its data, after `reset`.'),
  timeout: duration.prefault('10m').describe('The limit for each of install, reset and seed.'),
  ready,
});

export const functionalSection = z.strictObject({
  services: namedMap(service).prefault({}).describe('What the suites run against.').transform(toNamedList),
  suites: namedMap(z.strictObject({ ...commandKeys, edition, packages }))
    .refine((suites) => Object.keys(suites).length > 0, 'must name at least one suite')
    .describe('Each runs once for each platform, on services that were started for it alone.')
    .transform(toNamedList),
  platforms: platformList.describe("Default: the test server's platforms, else every platform."),
  retries: wholeNumber(0, 10).prefault('0').describe('How many more times to run a suite that fails.'),
  sshConfig: text.optional().describe('A file that ssh reads in place of ~/.ssh/config.'),
});

export type TestServerConfig = z.output<typeof testServerSection>;
export type FunctionalConfig = z.output<typeof functionalSection>;
export type ServiceConfig = FunctionalConfig['services'][number];
export type SuiteConfig = FunctionalConfig['suites'][number];
export type ReadyConfig = z.output<typeof ready>;

export interface FunctionalSections {
  testServer?: TestServerConfig;
  functional?: FunctionalConfig;
}

/** How the variables of a service begin: `sync-gateway` has `SHIPLANE_SYNC_GATEWAY_URL`. */
export function variablePrefix(service: string): string {
  return `SHIPLANE_${service.toUpperCase().replace(/\W/g, '_')}`;
}

/** The test servers that each suite gets. Those that share a host count up from the fixed port, if there is one. */
export function listTestServerInstances(server: TestServerConfig): { name: string; host: string; port?: number }[] {
  const { host: hosts, instances = hosts.length, ready } = server;
  const placed = Array.from({ length: instances }, (_, index) => hosts[index % hosts.length] ?? LOCAL_HOST);
  return placed.map((host, index) => ({
    name: instances === 1 ? TEST_SERVER : `${TEST_SERVER}-${index + 1}`,
    host,
    port: ready.port && ready.port + placed.slice(0, index).filter((earlier) => earlier === host).length,
  }));
}

/** Each host that a suite needs, once. */
export function listHosts({ testServer, functional }: FunctionalSections): string[] {
  return [...new Set([...(functional?.services ?? []).map(({ host }) => host), ...(testServer?.host ?? [])])];
}

/** The services, each after those that it needs. One that waits on a circle of needs is left out. */
export function sortByStartOrder(services: readonly ServiceConfig[]): ServiceConfig[] {
  const ordered = orderByDependencies(services, ({ needs }) => ({
    required: services.filter(({ name }) => needs.includes(name)),
  }));
  return ordered.flatMap(({ item, reachesCycle }) => (reachesCycle ? [] : item));
}

/** The faults of `testServer` and `functional` that no single value shows. */
export function checkFunctional(
  config: FunctionalSections & { editions: { name: string }[] },
  platforms: string[],
): ConfigProblem[] {
  const { testServer, functional } = config;
  const editions = config.editions.map((edition) => edition.name);
  const services = functional?.services ?? [];
  const served = testServer?.platforms;
  const kindOfPlatform = served ? 'test server for' : 'platform';
  return [
    ...checkKnownName(['testServer', 'platforms'], 'platform', served, platforms),
    ...checkKnownName(['functional', 'platforms'], kindOfPlatform, functional?.platforms, served ?? platforms),
    ...checkKnownName(['testServer', 'edition'], 'edition', testServer?.edition, editions),
    ...(['services', 'suites'] as const).flatMap((kind) =>
      (functional?.[kind] ?? []).flatMap((entry) =>
        checkKnownName(['functional', kind, entry.name, 'edition'], 'edition', entry.edition, editions),
      ),
    ),
    ...(testServer ? checkInstances(testServer) : []),
    ...checkServiceDependencies(services),
    ...checkServiceNames(services),
    ...checkPorts(services, testServer),
  ];
}

function checkInstances(server: TestServerConfig): ConfigProblem[] {
  const instances = listTestServerInstances(server);
  const fault = (path: string[], message: string, hint: string): ConfigProblem[] => [
    { path: ['testServer', ...path], message, hint },
  ];
  if (instances.length < server.host.length)
    return fault(['instances'], `is less than the ${server.host.length} hosts`, 'Raise it, or leave it out.');
  if (server.address && new Set(server.host).size > 1)
    return fault(['address'], 'cannot stand for several hosts', 'Give each host a HostName in the SSH config.');
  if (instances.some(({ port = 0 }) => port > MAX_PORT))
    return fault(['ready', 'port'], 'leaves no room for every instance', 'Choose a lower port.');
  return [];
}

function checkServiceDependencies(services: ServiceConfig[]): ConfigProblem[] {
  const names = services.map((service) => service.name);
  const unknown = services.flatMap((service) =>
    checkKnownName(['functional', 'services', service.name, 'needs'], 'service', service.needs, names),
  );
  const ordered = sortByStartOrder(services);
  const stuck = services.filter((service) => !ordered.includes(service)).map((service) => service.name);
  if (stuck[0] === undefined) return unknown;
  const message = `goes round in a circle, so ${stuck.join(' and ')} could never start`;
  return [...unknown, { path: ['functional', 'services', stuck[0], 'needs'], message, hint: 'Take one need out.' }];
}

function checkServiceNames(services: ServiceConfig[]): ConfigProblem[] {
  const reserved = new RegExp(`^${variablePrefix(TEST_SERVER)}(_\\d+)?$`);
  return services.flatMap(({ name }, index) => {
    const prefix = variablePrefix(name);
    const twin = services.slice(0, index).find((other) => variablePrefix(other.name) === prefix)?.name;
    const owner = reserved.test(prefix) ? 'the test server' : twin;
    if (!owner) return [];
    return { path: ['functional', 'services', name], message: `${owner} has ${prefix}_URL too`, hint: 'Rename it.' };
  });
}

function checkPorts(services: ServiceConfig[], testServer: TestServerConfig | undefined): ConfigProblem[] {
  const taken = testServer ? listTestServerInstances(testServer) : [];
  return services.flatMap(({ name, host, ready: { port } }) => {
    const holder = taken.find((other) => port !== undefined && other.port === port && other.host === host);
    taken.push({ name, host, port });
    if (!holder) return [];
    return {
      path: ['functional', 'services', name, 'ready', 'port'],
      message: `${holder.name} has port ${port} on the same host`,
      hint: 'Choose another port, or leave it out to get a free one in $PORT.',
    };
  });
}
