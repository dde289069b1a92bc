import { expect, test } from 'vitest';
import { parseConfig } from '../support/rig.js';

const load = (yaml) => parseConfig(`product: p\n${yaml}`, '/shiplane.yaml', {});
const gatesOf = ({ feeds }) => Object.fromEntries(feeds.map(({ name, requires }) => [name, requires.join(' ')]));

test('each stage comes right after what it names, and the gates past qe require those that are not manual', () => {
  const config = load(`
unit: { source: { run: x } }
stages:
  sbom: { after: licences, run: x }
  soak: { after: prerelease, manual: true, run: x }
  licences: { run: x }
  size: { after: build, run: x }
  stress: { after: qe, manual: true, run: x }
  lint: { after: scrape, run: x }
feeds: { beta: {} }`);
  expect(config.runOrder.join(' ')).toBe(
    'scrape lint build licences sbom size internal unit qe stress test-server functional soak',
  );
  expect(config.stages.join(' ')).toBe('scrape lint build licences sbom size unit stress soak');
  expect(gatesOf(config)).toEqual({
    internal: 'build',
    qe: 'internal unit',
    prerelease: 'qe lint licences sbom size',
    public: 'qe lint licences sbom size approval',
    beta: 'qe lint licences sbom size',
  });
});

test('approvals and minAge add what they speak of to the gate', () => {
  const gates = gatesOf(load('feeds: { public: { requires: [qe], approvals: 2, minAge: { prerelease: 3d } } }'));
  expect(gates.public).toBe('qe prerelease approval');
});

test.each([
  ['stages: { a: { after: a, run: x } }', 'stages.a.after: goes in a circle, so it could never run: a after a'],
  ['stages: { a: { after: biuld, run: x } }', 'stages.a.after: there is no stage or feed "biuld"'],
  ['stages: { a: { after: unit, run: x } }', 'stages.a.after: this pipeline has no unit stage'],
  ['stages: { a: { manual: true, run: x }, b: { after: a, run: x } }', 'stages.b.after: a waits for a person'],
  ['stages: { a: { after: prerelease, run: x } }', 'stages.a.after: prerelease waits for a person'],
  ['stages: { build: { run: x } }', 'a built-in stage has that name'],
  ['stages: { Test: { run: x } }', 'a built-in stage has that name'],
  ['stages: { public: { run: x } }', 'a feed has that name'],
  ['stages: { rc: { run: x } }\nfeeds: { RC: {} }', 'a feed has that name'],
  ['stages: { approval: { run: x } }', 'Shiplane uses that name itself'],
  ['stages: { verdict: { run: x } }', 'Shiplane uses that name itself'],
  ['stages: { sbom.v2: { run: x } }', 'must start with a letter, and hold no "."'],
  ['stages: { a: {} }', 'stages.a.run: is required'],
  ['stages: [a]', 'stages: must be a map of keys'],
  ['stages: { a: { run: x, edition: ee } }', 'stages.a.edition: there is no edition "ee"'],
  ['stages: { a: { run: x, platforms: [bun] } }', 'stages.a.platforms.0: there is no platform "bun"'],
  ['stages: { a: { after: qe, run: x } }\nfeeds: { qe: { requires: [a] } }', 'a runs only after qe'],
  [
    'stages: { a: { after: public, manual: true, run: x } }\nfeeds: { public: { requires: [a] } }',
    'public requires a requires public',
  ],
  ['feeds: { public: { approvals: 0 } }', 'approvals: must be a whole number from 1 to 100'],
  ['feeds: { public: { minAge: { prerelease: 3 } } }', 'must be a time with its unit'],
  ['feeds: { public: { minAge: { prerelase: 3d } } }', 'minAge.prerelase: there is no feed "prerelase"'],
  ['feeds: { public: { minAge: { public: 3d } } }', 'minAge.public: must name another feed'],
  ['feeds: { public: { minAge: { rc: 1d } }, rc: { requires: [public] } }', 'goes in a circle'],
])('%s is one fault', (yaml, message) => {
  expect(() => load(yaml)).toThrow(
    expect.objectContaining({
      result: { faults: [expect.objectContaining({ message: expect.stringContaining(message) })] },
    }),
  );
});

test('a circle of stages is named at each of them, and at no stage that only follows it', () => {
  const yaml = 'stages: { a: { after: b, run: x }, b: { after: a, run: x }, c: { after: a, run: x } }';
  expect(() => load(yaml)).toThrow(/has 2 faults.*a after b after a.*b after a after b/s);
});
