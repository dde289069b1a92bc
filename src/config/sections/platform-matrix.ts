import * as z from 'zod';
import { type ConfigFault, name, scalar, variableName } from '../values.js';
import {
  arch,
  isRunnerLabel,
  os,
  platformKeys,
  processorName,
  runsOn,
  runtime,
  systemName,
  type WrittenPlatform,
} from './platform.js';

const MOST_COMBINATIONS = 1000;

function axis<Value extends z.ZodType>(value: Value): z.ZodArray<Value> {
  return z.array(value).min(1, 'must list at least one value');
}

const { run: _run, ...selectorKeys } = platformKeys;

export const matrixSection = z.strictObject({
  runtime: axis(runtime).optional(),
  os: axis(os).optional(),
  arch: axis(arch).optional(),
  runsOn: axis(runsOn).optional(),
  env: z
    .record(variableName, axis(scalar.meta({ deferred: true })))
    .prefault({})
    .describe('An axis for each variable.'),
  exclude: z.array(z.strictObject(selectorKeys)).prefault([]).describe('Drops the combinations that an entry matches.'),
  include: z
    .array(z.strictObject({ ...platformKeys, name: name.optional() }))
    .prefault([])
    .describe('Adds to each combination that an entry does not contradict, or else adds the entry as a platform.'),
});

type Matrix = z.output<typeof matrixSection>;
type Value = string | string[];

/** A platform's settings by their paths: `os`, `env.DB`, `run.source`. */
type Settings = Map<string, Value>;

interface Combination {
  /** The values from the axes, which name it and which no `include` may change. */
  original: Settings;
  settings: Settings;
}

/** The platforms of a matrix, by the rules of GitHub Actions: `exclude` first, then each `include` in turn. */
export function expandMatrix({ include, exclude, ...written }: Matrix): {
  platforms: (WrittenPlatform & { name: string })[];
  faults: ConfigFault[];
} {
  const axes = flatten<Value[]>(written);
  const size = [...axes.values()].reduce((product, values) => product * values.length, 1);
  if (size > MOST_COMBINATIONS) {
    return {
      platforms: [],
      faults: [{ path: [], message: `has ${size} combinations; the limit is ${MOST_COMBINATIONS}` }],
    };
  }
  const all = crossProduct(axes);
  const selectors = exclude.map(flatten<Value>);
  const kept = all.filter((values) => !selectors.some((selector) => matches(values, selector)));
  const combinations = kept.map((original): Combination => ({ original, settings: new Map(original) }));

  const added: Combination[] = [];
  for (const settings of include.map(flatten<Value>)) {
    const onAxes = new Map([...settings].filter(([key]) => axes.has(key)));
    const fitting = combinations.filter(({ original }) => matches(original, onAxes));
    for (const one of fitting) one.settings = new Map([...one.settings, ...settings, ...one.original]);
    if (fitting.length === 0) added.push({ original: identityOf(settings, axes), settings });
  }

  const faults = selectors.flatMap((selector, index) =>
    all.some((values) => matches(values, selector))
      ? []
      : { path: ['exclude', index], message: 'matches no combination' },
  );
  return { platforms: [...combinations, ...added].map(toPlatform), faults };
}

function flatten<Leaf>({ env, run, ...rest }: { env: object; run?: object }): Map<string, Leaf> {
  const under = (prefix: string, map: object = {}): [string, Leaf][] =>
    Object.entries(map).flatMap(([key, value]) => (value === undefined ? [] : [[prefix + key, value]]));
  return new Map([...under('', rest), ...under('env.', env), ...under('run.', run)]);
}

function crossProduct(axes: Map<string, Value[]>): Settings[] {
  let rows: Settings[] = axes.size > 0 ? [new Map()] : [];
  for (const [key, values] of axes) rows = rows.flatMap((row) => values.map((value) => new Map(row).set(key, value)));
  return rows;
}

function matches(values: Settings, selector: Settings): boolean {
  return [...selector].every(([key, wanted]) => {
    if (!values.has(key)) return false;
    const [have, want] = [String(values.get(key)), String(wanted)];
    if (key === 'arch') return processorName(have) === processorName(want);
    return key === 'os' && !isRunnerLabel(want) ? systemName(have) === systemName(want) : have === want;
  });
}

/** What names a platform that `include` adds. */
function identityOf(settings: Settings, axes: Map<string, Value[]>): Settings {
  return new Map([...settings].filter(([key]) => axes.has(key) || ['runtime', 'os', 'arch'].includes(key)));
}

function toPlatform({ original, settings }: Combination): WrittenPlatform & { name: string } {
  const text = (key: string): string | undefined => settings.get(key)?.toString();
  const under = (prefix: string): Record<string, string> =>
    Object.fromEntries(
      [...settings].flatMap(([key, value]) =>
        key.startsWith(prefix) ? [[key.slice(prefix.length), String(value)]] : [],
      ),
    );
  const words = [...original.values()].flat().map((value) => value.replace('@', '').replace(/[^\w.]+/g, '-'));
  return {
    name:
      text('name') ??
      (words
        .join('-')
        .replace(/-+/g, '-')
        .replace(/^[\W_]+|\W+$/g, '') ||
        'node'),
    runtime: text('runtime'),
    os: text('os'),
    arch: text('arch'),
    runsOn: settings.get('runsOn'),
    env: under('env.'),
    run: under('run.'),
  };
}
