import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { makeTables, replaceTable } from '../scripts/reference-tables.mjs';
import { createProgram } from '../src/cli/program.js';
import { pipelineJsonSchema } from '../src/commands/schema.js';
import { pipelineSchema } from '../src/config/schema.js';
import { ROOT } from './support/files/folders.js';
import { parseConfig } from './support/rig.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocks = (text, language) =>
  [...text.matchAll(new RegExp(`^( *)\`\`\`${language}\\n([^]*?)^\\1\`\`\``, 'gm'))].map((match) => match[2]);
const program = createProgram('0.0.0');
const { commands } = program;

/** What is wrong with a command line, as far as its command and its flags go. */
function faultsIn(line, complete) {
  const [name, ...words] = line
    .replace(/ (#|>|&&|\|) .*/, '')
    .replace(/"[^"]*"|'[^']*'/g, 'TEXT')
    .split(/\s+/)
    .slice(1);
  const command = commands.find((candidate) => candidate.name() === name);
  if (!command) return /^(--help|COMMAND)$/.test(name) ? [] : [`${line}: no such command`];
  const flags = words.flatMap((word) => /^\[?(--[a-z-]+)/.exec(word)?.[1] ?? []);
  const unknown = flags.filter((flag) => flag !== '--help' && !command.options.some(({ long }) => long === flag));
  const missing = complete ? command.options.filter(({ mandatory, long }) => mandatory && !flags.includes(long)) : [];
  return [...unknown.map((flag) => `${line}: no flag ${flag}`), ...missing.map(({ long }) => `${line}: needs ${long}`)];
}

describe.each(pages)('%s', (page) => {
  const text = read(page);

  test('has only pipeline examples that the schema accepts', () => {
    const env = new Proxy(
      {},
      { get: () => 'https://example.com/', getOwnPropertyDescriptor: () => ({ configurable: true }) },
    );
    for (const example of blocks(text, 'yaml')) {
      const whole = parse(example).product !== undefined;
      const load = () => parseConfig(whole ? example : `product: example\n${example}`, '/example.yaml', env);
      // A part of a file may name editions and platforms that the rest would define.
      const faults = faultsOf(load).filter((fault) => whole || !/there is no (edition|platform)/.test(fault));
      expect(faults, example).toEqual([]);
    }
  });

  test('has only commands and flags that exist', () => {
    const typed = blocks(text, 'sh')
      .flatMap((block) => block.match(/^\s*(npx )?shiplane .*/gm) ?? [])
      .map((line) => line.trim().replace('npx ', ''));
    const quoted = [...text.matchAll(/`(shiplane [^`]+)`/g)].map((match) => match[1]);
    expect([
      ...typed.flatMap((line) => faultsIn(line, true)),
      ...quoted.flatMap((line) => faultsIn(line, false)),
    ]).toEqual([]);
  });

  test('has only links that lead somewhere', () => {
    const anchorsOf = (target) =>
      [...read(target).matchAll(/^#+ (.*)/gm)].map((match) =>
        match[1]
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    const broken = [...text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });
});

function faultsOf(load) {
  try {
    load();
    return [];
  } catch (error: any) {
    return error.result.faults.map(({ message }) => message);
  }
}

test('the checks above can fail', () => {
  expect(faultsIn('shiplane promote 129 --too public', true)).toHaveLength(2);
  expect(faultsIn('shiplane ship', false)).toHaveLength(1);
  expect(pages.flatMap((page) => blocks(read(page), 'yaml')).length).toBeGreaterThan(15);
  expect(pages.flatMap((page) => blocks(read(page), 'sh')).length).toBeGreaterThan(15);
});

test.each(commands.map((command) => [command.name(), command] as const))(
  '%s has an example in its help, and is in the manual',
  (name, command) => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text), getOutHelpWidth: () => 80 }).outputHelp();
    const examples = help.match(new RegExp(`^ {2}shiplane ${name}\\b.*`, 'gm')) ?? [];
    expect(examples).not.toEqual([]);
    expect(examples.flatMap((line) => faultsIn(line.trim(), true))).toEqual([]);
    expect(help.split('\n').filter((line) => line.length > 80)).toEqual([]);
    expect(read('docs/commands.md')).toMatch(new RegExp(`\`${name}[ \`]`));
  },
);

test('the manual names every key of the pipeline file', () => {
  const keys = new Set<string>(Object.keys(pipelineSchema.shape));
  JSON.stringify(pipelineJsonSchema(), (key, value) => {
    if (key === 'properties') for (const name of Object.keys(value)) keys.add(name);
    return value;
  });
  const manual = pages.map(read).join('\n');
  expect([...keys].filter((key) => !new RegExp(`[\`. {]${key}[\`.:]`).test(manual))).toEqual([]);
});

test('the manual warns that `npm test` starts Node on a Bun or Deno platform', () => {
  expect(read('docs/testing.md')).toMatch(/`npm test` starts Node.*Bun or Deno/);
});

test('pipeline/schema.json is up to date; `npm run schema` writes it', () => {
  expect(JSON.parse(read('pipeline/schema.json'))).toEqual(JSON.parse(JSON.stringify(pipelineJsonSchema())));
});

test.each(Object.entries(makeTables(program, pipelineJsonSchema())))(
  'the table in %s is up to date; `npm run schema` writes it',
  (page, table) => {
    expect(read(page)).toContain(table);
    expect(read(page)).toBe(replaceTable(read(page), table));
  },
);
