import { describe, expect, it } from 'vitest';
import { listTestServerInstances } from '../../src/config/sections/functional.js';
import { parseSshTarget } from '../../src/config/sections/hosts.js';
import { createBuildPlan } from '../../src/ledger/plan.js';
import { parseConfig } from '../support/rig.js';

const SUITES = 'suites: { main: { run: x } }';
const parse = (text, env = {}) => parseConfig(`product: lite\n${text}`, '/project/shiplane.yaml', env);
const withServices = (services) => `functional: { services: { ${services} }, ${SUITES} }`;

describe('the functional sections', () => {
  it.each([
    ['ssh://ci@db1.example.com', { user: 'ci', machine: 'db1.example.com' }],
    ['ssh://db_1:2222/', { machine: 'db_1', port: 2222 }],
    ['ssh://ci@[::1]:22', { user: 'ci', machine: '::1', port: 22 }],
    ['local', undefined],
  ])('read the host %s', (host, target) => {
    const [service] = parse(withServices(`db: { start: x, host: "${host}" }`)).functional!.services;
    expect(parseSshTarget(service!.host)).toEqual(target);
  });

  it('take an empty variable for this machine', () => {
    expect(parse(withServices('db: { start: x, host: "${DB:-}" }')).functional!.services[0]!.host).toBe('local');
  });

  it.each([
    ['a host with no scheme', withServices('db: { start: x, host: db1 }'), 'must be local or ssh://'],
    ['a host that reads as an option', withServices('db: { start: x, host: "ssh://-v" }'), 'must be local or ssh://'],
    ['a port out of range', withServices('db: { start: x, host: "ssh://db:70000" }'), 'port from 1 to 65535'],
    ['a misspelt need', withServices('db: { start: x }, gw: { start: x, needs: [bd] }'), 'there is no service "bd"'],
    ['a circle', withServices('a: { start: x, needs: [b] }, b: { start: x, needs: [a] }'), 'a and b could never start'],
    ['a service that needs itself', withServices('a: { start: x, needs: [a] }'), 'a could never start'],
    ['names with one variable', withServices('a-b: { start: x }, A_B: { start: x }'), 'a-b has SHIPLANE_A_B_URL too'],
    ["the test server's name", withServices('test-server: { start: x }'), 'the test server has'],
    [
      'one port twice',
      withServices('a: { start: x, ready: { port: 80 } }, b: { start: x, ready: { port: 80 } }'),
      'a has port 80',
    ],
    ['a URL for a path', withServices('a: { start: x, ready: { http: "http://a/" } }'), 'starts with "/"'],
    ['an unknown edition', withServices('a: { start: x, edition: ee }'), 'there is no edition "ee"'],
    ['no suite', 'functional: { suites: {} }', 'at least one suite'],
    [
      'too few instances',
      'testServer: { run: x, start: x, instances: 1, host: [local, "ssh://b"] }',
      'less than the 2 hosts',
    ],
    [
      'a platform with no test server',
      `platforms: { a: {}, b: {} }\ntestServer: { run: x, start: x, platforms: [a] }\nfunctional: { platforms: [b], ${SUITES} }`,
      'there is no test server for "b"',
    ],
  ])('refuse %s', (_what, text, message) => {
    expect(() => parse(text)).toThrow(message);
  });

  it('deal instances out over the hosts, and count a fixed port up on each', () => {
    const { testServer } = parse(
      'testServer: { run: x, start: x, instances: 3, host: [local, "ssh://b"], ready: { port: 80 } }',
    );
    expect(listTestServerInstances(testServer!).map(({ name, host, port }) => `${name} ${host} ${port}`)).toEqual([
      'test-server-1 local 80',
      'test-server-2 ssh://b 80',
      'test-server-3 local 81',
    ]);
  });

  it('run suites on every platform when there is no test server', () => {
    const { steps } = createBuildPlan(parse(`platforms: { a: {}, b: {} }\nfunctional: { ${SUITES} }`));
    expect(steps.filter(({ platform }) => platform)).toMatchObject([
      { stage: 'functional', platform: 'a', suite: 'main' },
      { stage: 'functional', platform: 'b', suite: 'main' },
    ]);
  });
});
