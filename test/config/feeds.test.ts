import { describe, expect, it } from 'vitest';
import { parseConfig } from '../support/rig.js';

const parse = (feeds, rest = '') =>
  parseConfig(`product: lite\n${rest}feeds:\n  ${feeds}\n`, '/lite/shiplane.yaml', {});

function errorOf(feeds, rest?) {
  try {
    parse(feeds, rest);
  } catch (error: any) {
    return error;
  }
  throw new Error('It was accepted');
}

describe('the feeds of a pipeline file', () => {
  it('drop from a default gate the stages that the pipeline lacks', () => {
    const gates = parse('rc: {}').feeds.map(({ name, requires, dropped }) => `${name}: ${requires} (${dropped})`);
    expect(gates).toEqual([
      'internal: build ()',
      'qe: internal (unit)',
      'prerelease: qe (functional)',
      'public: qe,approval (functional)',
      'rc: qe (functional)',
    ]);
  });

  it("give a feed of the user's own a label that works, whatever its name", () => {
    expect(parse('long_term.1: {}').feeds.at(-1)).toMatchObject({
      version: '{version}-long-term-1.{seq}',
      tag: 'long_term.1',
    });
  });

  it.each([
    ['unit: {}', /no feed can be called "unit"/],
    ['approval: {}', /no feed can be called "approval"/],
    ['Public: {}', /only in case.*Did you mean "public"/],
    ['public: { requires: [functional] }', /has no functional stage/],
    ['public: { requires: [aproval] }', /Did you mean "approval"/],
    ['qe: { requires: [qe] }', /circle.*qe requires qe/],
    ['internal: { requires: [qe] }', /circle.*qe requires internal requires qe/],
    ['a: { requires: [b] }\n  b: { requires: [a] }', /circle.*b requires a requires b/],
    ['internal: { version: "{version}-{build:04}" }', /cannot start with 0.*-b\{build:04\}/],
    ['prerelease: { version: "{version}-rc.{sequence}" }', /not a placeholder/],
    ['prerelease: { tag: 2.1 }', /as a range.*release-2\.1/],
    ['public: { editions: [] }', /at least one edition/],
    ['public: { editions: [ee] }', /no edition "ee"/],
    ['public: { provenance: true }', /embedded feed cannot/],
    ['public: { url: "https://npm.example.com/?x=1" }', /must not have a "\?"/],
  ])('are refused with one fault for %s', (feeds, words) => {
    const { faults } = errorOf(feeds).result;
    expect(faults.map(({ message, hint }) => `${message} ${hint}`)).toEqual([expect.stringMatching(words)]);
  });

  it('cannot make an automatic feed wait for a stage that runs after it', () => {
    const error = errorOf('internal: { requires: [unit] }', 'unit: { source: { run: npm test } }\n');
    expect(error.message).toContain('unit runs only after internal');
  });

  it('cannot have a password in a URL', () => {
    const error = errorOf('qe: { url: "https://me:hunter22@npm.example.com/" }');
    expect(error.result.faults).toMatchObject([{ line: 3, hint: expect.stringContaining('tokenEnv') }]);
  });
});
