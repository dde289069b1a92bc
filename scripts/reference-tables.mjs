// The tables of the manual that are made from the CLI and the schema.

/** The page that explains each key. */
const PAGES = {
  versions: 'versions.md',
  line: 'lines.md',
  store: 'store.md',
  source: 'scraping.md',
  editions: 'building.md',
  platforms: 'testing.md',
  unit: 'testing.md',
  testServer: 'functional-tests.md',
  functional: 'functional-tests.md',
  stages: 'stages.md',
  checks: 'checks.md',
  feeds: 'feeds.md',
  github: 'github-actions.md',
  notify: 'notifications.md',
  retention: 'store.md#retention',
  leases: 'store.md#leases',
};
const COMMON_FLAGS = ['--json', '--verbose', '--config', '--branch'];
const GENERATED = /(?<=<!-- npm run schema -->\n\n)(\|.*\n)*/;

const toCode = (text) => `\`${text}\``;
const toRow = (cells) => `| ${cells.join(' | ')} |\n`;
const formatTable = (head, rows) => `${toRow(head)}|${'---|'.repeat(head.length)}\n${rows.map(toRow).join('')}`;

function describeCommand(command) {
  const args = command.registeredArguments.map((argument) => {
    const name = argument.name().toUpperCase() + (argument.variadic ? '...' : '');
    return argument.required ? name : `[${name}]`;
  });
  const options = command.options.filter(({ long, hidden }) => !hidden && !COMMON_FLAGS.includes(long));
  const required = options
    .filter(({ mandatory }) => mandatory)
    .map(({ long, flags }) => `${long} ${/<(.*)>/.exec(flags)[1].toUpperCase()}`);
  const optional = options.filter(({ mandatory }) => !mandatory).map(({ long }) => toCode(long));
  return [toCode([command.name(), ...args, ...required].join(' ')), command.description(), optional.join(' ')];
}

/** The keys of a section, or of each entry where it is a list or a map of names. */
function listKeys(section) {
  if (typeof section !== 'object') return [];
  const inner = [...(section.anyOf ?? []), section.additionalProperties, section.items];
  return [...new Set([...Object.keys(section.properties ?? {}), ...inner.flatMap(listKeys)])];
}

function describeKey([key, section]) {
  const name = PAGES[key] ? `[${toCode(key)}](${PAGES[key]})` : toCode(key);
  const fallback = typeof section.default === 'string' ? ` Default: ${toCode(section.default)}.` : '';
  return [name, section.description + fallback, listKeys(section).map(toCode).join(' ')];
}

/** Each page's table, from commander's program and the pipeline file's JSON Schema. */
export function makeTables(program, schema) {
  return {
    'docs/commands.md': formatTable(['command', 'does', 'flags'], program.commands.map(describeCommand)),
    'docs/pipeline-file.md': formatTable(['key', 'is', 'holds'], Object.entries(schema.properties).map(describeKey)),
  };
}

export function replaceTable(page, table) {
  if (!GENERATED.test(page)) throw new Error('The page has no line <!-- npm run schema --> above its table.');
  return page.replace(GENERATED, () => table);
}
