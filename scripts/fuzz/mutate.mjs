const WORDS = [
  ...[
    '',
    ' ',
    '\0',
    '\n',
    '\t',
    '\r',
    '\ufeff',
    '\u2028',
    'é',
    '💥',
    '%',
    '%zz',
    '\\',
    '"',
    "'",
    '*',
    '(',
    '[',
    '{',
    '$&',
  ],
  ...[
    '..',
    '../../x',
    '/',
    '/etc/x',
    'C:\\x',
    '.',
    '-x',
    '--upload-pack=x',
    'a//b',
    'file:../x',
    'http://[',
    'git@:',
    'x'.repeat(5000),
  ],
  ...['__proto__', 'constructor', 'toString', 'null', 'true', '-1', '0', '1e999', '9'.repeat(30), 'NaN', '1.5'],
  ...[
    '${X}',
    '${',
    '{seq:999}',
    '*a',
    '&a',
    '!!binary',
    '<<',
    '&amp;',
    '&#0;',
    '&x;',
    '<![CDATA[',
    '<!--',
    'workspace:*',
    'npm:',
  ],
];
const VALUES = [null, true, 0, -1, 1e21, 1.5, [], {}, [[]], [null], { a: null }, ...WORDS];

/** Up to three edits of the kinds that a bad merge, a bad disk or a careless hand makes. */
export function mutateBytes(original, random) {
  let text = original.toString('latin1');
  for (let edits = 1 + random.below(3); edits > 0; edits--) text = random.pick(EDITS)(text, random);
  return Buffer.from(text, 'latin1');
}

const splice = (text, start, length, insert) => text.slice(0, start) + insert + text.slice(start + length);
const word = (random) => Buffer.from(random.pick(WORDS)).toString('latin1');

function onMatch(pattern, replace) {
  return (text, random) => {
    const found = [...text.matchAll(pattern)];
    const match = random.pick(found);
    return match ? splice(text, match.index, match[0].length, replace(match[0], random, random.pick(found)[0])) : text;
  };
}

const VALUE = /(?<==")[^"]*(?=")|(?<=: )[^\n,{}]+/g;
const EDITS = [
  (text, random) => splice(text, random.below(text.length), 1, String.fromCharCode(random.below(256))),
  (text, random) => splice(text, random.below(text.length), random.below(40), word(random)),
  (text, random) => text.slice(0, random.below(text.length)),
  onMatch(VALUE, (_value, random) => word(random)),
  onMatch(VALUE, (value, random) => value + word(random)),
  onMatch(VALUE, (_value, _random, other) => other),
  onMatch(/[\w-]+/g, (_name, random, other) => (random.chance(0.7) ? other : word(random))),
  onMatch(/.*\n/g, (line, random, other) => random.pick(['', other, line + other, line.repeat(2), line.repeat(300)])),
];

/** Changes one or two values somewhere in plain data, so that the result still parses and reaches the code behind. */
export function mutateData(original, random) {
  const root = { data: structuredClone(original) };
  for (let edits = 1 + random.below(2); edits > 0; edits--) {
    const places = [...placesIn(root)];
    const [[holder, key], [otherHolder, otherKey]] = [random.pick(places), random.pick(places)];
    const value = structuredClone(random.chance(0.7) ? random.pick(VALUES) : otherHolder[otherKey]);
    const name =
      holder === root || Array.isArray(holder) || random.chance(0.8) ? key : random.pick([...WORDS, otherKey]);
    if (holder !== root && random.chance(0.15)) delete holder[key];
    else Object.defineProperty(holder, name, { value, enumerable: true, writable: true, configurable: true });
  }
  return root.data;
}

function* placesIn(holder) {
  for (const [key, value] of Object.entries(holder)) {
    yield [holder, key];
    if (typeof value === 'object' && value !== null) yield* placesIn(value);
  }
}
