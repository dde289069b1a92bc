import { type ConfigFault, unknownName } from '../values.js';
import {
  inStartOrder,
  type Sections,
  type ServiceConfig,
  TEST_SERVER,
  type TestServerConfig,
  testServerInstances,
  variablePrefix,
} from './functional.js';
import { HIGHEST_PORT } from './hosts.js';

/** The faults of `testServer` and `functional` that no single value shows. */
export function checkFunctional(
  config: Sections & { editions: { name: string }[] },
  platforms: string[],
): ConfigFault[] {
  const { testServer, functional } = config;
  const editions = config.editions.map((one) => one.name);
  const services = functional?.services ?? [];
  const served = testServer?.platforms;
  return [
    ...(served ?? []).flatMap((one, index) =>
      unknownName(['testServer', 'platforms', index], 'platform', one, platforms),
    ),
    ...(functional?.platforms ?? []).flatMap((one, index) =>
      unknownName(
        ['functional', 'platforms', index],
        served ? 'test server for' : 'platform',
        one,
        served ?? platforms,
      ),
    ),
    ...unknownName(['testServer', 'edition'], 'edition', testServer?.edition, editions),
    ...(['services', 'suites'] as const).flatMap((kind) =>
      (functional?.[kind] ?? []).flatMap((one) =>
        unknownName(['functional', kind, one.name, 'edition'], 'edition', one.edition, editions),
      ),
    ),
    ...(testServer ? checkInstances(testServer) : []),
    ...checkNeeds(services),
    ...checkNames(services),
    ...checkPorts(services, testServer),
  ];
}

function checkInstances(server: TestServerConfig): ConfigFault[] {
  const instances = testServerInstances(server);
  const fault = (path: string[], message: string, hint: string): ConfigFault[] => [
    { path: ['testServer', ...path], message, hint },
  ];
  if (instances.length < server.host.length)
    return fault(['instances'], `is less than the ${server.host.length} hosts`, 'Raise it, or leave it out.');
  if (server.address && new Set(server.host).size > 1)
    return fault(['address'], 'cannot stand for several hosts', 'Give each host a HostName in the SSH config.');
  if (instances.some(({ port = 0 }) => port > HIGHEST_PORT))
    return fault(['ready', 'port'], 'leaves no room for every instance', 'Choose a lower port.');
  return [];
}

function checkNeeds(services: ServiceConfig[]): ConfigFault[] {
  const names = services.map((one) => one.name);
  const unknown = services.flatMap((one) =>
    one.needs.flatMap((need, index) =>
      unknownName(['functional', 'services', one.name, 'needs', index], 'service', need, names),
    ),
  );
  const ordered = inStartOrder(services);
  const stuck = services.filter((one) => !ordered.includes(one)).map((one) => one.name);
  if (stuck[0] === undefined) return unknown;
  const message = `goes round in a circle, so ${stuck.join(' and ')} could never start`;
  return [...unknown, { path: ['functional', 'services', stuck[0], 'needs'], message, hint: 'Take one need out.' }];
}

function checkNames(services: ServiceConfig[]): ConfigFault[] {
  const reserved = new RegExp(`^${variablePrefix(TEST_SERVER)}(_\\d+)?$`);
  return services.flatMap(({ name }, index) => {
    const prefix = variablePrefix(name);
    const twin = services.slice(0, index).find((other) => variablePrefix(other.name) === prefix)?.name;
    const owner = reserved.test(prefix) ? 'the test server' : twin;
    if (!owner) return [];
    return { path: ['functional', 'services', name], message: `${owner} has ${prefix}_URL too`, hint: 'Rename it.' };
  });
}

function checkPorts(services: ServiceConfig[], testServer: TestServerConfig | undefined): ConfigFault[] {
  const taken = testServer ? testServerInstances(testServer) : [];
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
