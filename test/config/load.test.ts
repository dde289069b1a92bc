import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { findPipelineFile } from '../../src/config/load.js';
import { tempFolder } from '../support/files/folders.js';
import { loadConfig, parseConfig } from '../support/rig.js';

const FILE = '/team/pipeline/lite.yaml';
const parse = (text, env = {}) => parseConfig(text, FILE, env);

function faults(text, env = {}) {
  try {
    parse(text, env);
  } catch (error: any) {
    expect(error.exitCode).toBe(2);
    return error.result.faults.map(({ line, message, hint }) =>
      [`${line}: ${message}`, hint].filter(Boolean).join(' / '),
    );
  }
  return [];
}

test('only the product is required', () => {
  const config = parse('product: lite');
  expect(config).toMatchObject({
    store: { kind: 'folder', path: '/team/pipeline/.shiplane' },
    stages: ['scrape', 'build'],
  });
  expect(
    config.feeds.map(({ name, version, tag, requires, dropped }) => [name, version, tag, requires, dropped]),
  ).toEqual([
    ['internal', '{version}-b{build:04}', 'ci', ['build'], []],
    ['qe', '{version}-b{build:04}', 'qe', ['internal'], ['unit']],
    ['prerelease', '{version}-db{seq:03}', 'next', ['qe'], ['functional']],
    ['public', '{version}', 'latest', ['qe', 'approval'], ['functional']],
  ]);
});

test('all faults come together, each with its line and the nearest key', () => {
  const text = [
    'product: lite',
    'source:',
    '  startBuild: soon',
    '  Manifest: a.xml',
    'unit:',
    '  source: { cwd: ../x, timeout: 20 }',
    'feds: {}',
  ];
  expect(faults(text.join('\n'))).toEqual([
    '3: source.startBuild: must be a whole number from 1 to 999999999',
    '4: source.Manifest: unknown key / Did you mean "manifest"?',
    '6: unit.source.run: is required',
    '6: unit.source.cwd: must be a path inside the source: relative, and without ".."',
    '6: unit.source.timeout: must be a time with its unit, such as 90s, 20m or 2h',
    '7: feds: unknown key / Did you mean "feeds"?',
  ]);
});

test('faults between sections show beside faults within them', () => {
  const text = 'product: lite\nstor: x\neditions: { ce: { timeout: 5 } }\nunit:\n  source: { run: x, edition: ee }';
  expect(faults(text).map((fault) => fault.split(':', 2).join(':'))).toEqual([
    '2: stor',
    '3: editions.ce.timeout',
    '5: unit.source.edition',
  ]);
});

test('a fault is drawn under its line', () => {
  expect(() => parse('product: lite\nsource: { brnch: main }')).toThrow(
    `${FILE}:2:11: source.brnch: unknown key\n  2 | source: { brnch: main }\n    |           ^ Did you mean "branch"?`,
  );
});

test.each([
  ['', '1: product: is required'],
  ['- a', '1: must be a map of keys'],
  ['product: a\nproduct: b', /^2: .*unique/],
  ['product: a\nsource:\n\tbranch: x', /^3: Tabs/],
  ['product: a\n---\nproduct: b', /^2: .*one document/],
  ['product: ../a', /^1: product: must start with/],
  ['product: a\nstore: gs://bucket', /^2: store: must be a folder or s3/],
  ['product: a\nstore: { url: "s3://b", regoin: x }', '2: store.regoin: unknown key / Did you mean "region"?'],
  ['product: a\nfeeds: { qe: { url: ${URL} } }', /Put a value that holds braces in quotes/],
  ['product: a\neditions: { ce: {}, CE: {} }', /^2: editions.CE: differs from "ce" only in case/],
  ['product: a\nfeeds: { __proto__: {} }', /^2: feeds.__proto__: /],
  ['product: &a [*a]', /^1: product: must be a single value/],
])('%j is refused', (text, fault) => {
  expect(faults(text)[0]).toMatch(fault);
});

test.each([
  ['```yaml\nproduct: a\n```', 'Line 1 is the fence'],
  ['product: a\nversions:\n  mode:\u00a0independent', 'Line 3 has a no-break'],
  ['product: a\nversions:\n\u00a0\u00a0mode: independent', 'Line 3 has a no-break'],
  ['product: a\nversions:\n  tag: “v{version}”', 'Line 3 has curly quotes'],
  ['product: a\nunit:\n  source:\n    run: |\n      ```\nunitt: 1', 'Correct the file'],
  ['# Note: “a”\nproduct: it’s', 'Correct the file'],
])('the hint for %j starts with %j', (text, start) => {
  expect(() => parse(text)).toThrow(expect.objectContaining({ hint: expect.stringMatching(`^${start}`) }));
});

test('values stay as they were written', () => {
  const config = parse(
    'product: 007\nversion: 2.10.0\nsource: { branch: 2.10 }\nunit:\n  source: { run: true, env: { CI: 1, OFF: no, NONE: } }\nplatforms:\n  node:\n',
  );
  expect(config).toMatchObject({
    product: '007',
    line: '2.10',
    unit: { source: { run: 'true', env: { CI: '1', OFF: 'no', NONE: '' } } },
  });
});

test('variables expand everywhere but in commands, and are not read as YAML', () => {
  const text =
    'product: ${NAME}\nline: "${LINE} $${KEPT}"\nsource:\n  startBuild: ${START:-129}\nunit:\n  source:\n    run: echo ${NAME}\n';
  expect(parse(text, { NAME: 'lite', LINE: 'a: [b' })).toMatchObject({
    product: 'lite',
    line: 'a: [b ${KEPT}',
    source: { startBuild: 129 },
    unit: { source: { run: 'echo ${NAME}' } },
  });
  expect(faults(text, { LINE: '' })).toEqual([
    '1: product: NAME is not set / Set NAME, or give it a default: ${NAME:-value}',
  ]);
});

test('a token pasted into the file is not repeated in the error', () => {
  expect(() => parse('product: a\nfeeds: { qe: { token: npm_abcdef123456 } }')).toThrow(
    expect.objectContaining({ message: expect.not.stringContaining('abcdef') }),
  );
});

describe('a file as it was really saved', () => {
  const text = '\n# café\nproduct: lite\nunit:\n  source:\n    run: |\n      echo é\n      true\n';
  const load = async (bytes) =>
    (await loadConfig(join(tempFolder({ 'p.yaml': bytes }), 'p.yaml'), {})).unit?.source?.run;

  test.each([
    ['a byte-order mark', Buffer.from(`\ufeff${text}`)],
    ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
    ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16 with no mark', Buffer.from(text, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ])('with %s reads as the clean one', async (_name, bytes) => {
    expect(await load(bytes)).toBe('echo é\ntrue\n');
  });

  test('in a code page is refused, with the line', async () => {
    await expect(load(Buffer.from(text, 'latin1'))).rejects.toThrow(/p.yaml:2: not UTF-8; it looks like Latin-1/);
  });

  test('over the limit is refused', async () => {
    await expect(load('#'.repeat(2 ** 20 + 1))).rejects.toMatchObject({ code: 'too-large' });
  });
});

test('the file is found by flag, variable, name, or as the only one in pipeline/', () => {
  const [named, only, two] = [
    { 'shiplane.yaml': '', 'pipeline/a.yaml': '' },
    { 'pipeline/a.yaml': '' },
    { 'pipeline/a.yaml': '', 'pipeline/b.yaml': '' },
  ].map(tempFolder);
  expect(findPipelineFile('x.yaml', named, { SHIPLANE_CONFIG: 'y.yaml' })).toBe(join(named, 'x.yaml'));
  expect(findPipelineFile(undefined, named, { SHIPLANE_CONFIG: 'y.yaml' })).toBe(join(named, 'y.yaml'));
  expect(findPipelineFile(undefined, named, {})).toBe(join(named, 'shiplane.yaml'));
  expect(findPipelineFile(undefined, only, {})).toBe(join(only, 'pipeline/a.yaml'));
  expect(() => findPipelineFile(undefined, two, {})).toThrow('several pipeline files: a.yaml, b.yaml');
  expect(() => findPipelineFile(undefined, tempFolder({ pipeline: 'a file' }), {})).toThrow(
    'There is no pipeline file',
  );
});
