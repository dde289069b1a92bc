import * as z from 'zod';
import { didYouMean } from '../../core/text.js';
import {
  type ConfigProblem,
  name,
  scalar,
  shellCommand,
  text,
  toNamedList,
  variableName,
  variables,
} from '../values.js';

const OS_ALIASES = {
  linux: /^(linux|ubuntu(-.+)?|debian)$/,
  darwin: /^(darwin|mac|osx|mac ?os ?x?|macos-.+)$/,
  win32: /^(win|win32|win64|windows(-.+)?)$/,
  freebsd: /^freebsd$/,
  openbsd: /^openbsd$/,
  sunos: /^(sunos|solaris)$/,
  aix: /^aix$/,
};

const ARCH_ALIASES = {
  x64: /^(x64|x86[-_]64|amd64)$/,
  arm64: /^(arm64|aarch64)$/,
  ia32: /^(ia32|x86|i[36]86)$/,
  arm: /^(arm|armv7l?|armhf)$/,
  ppc64: /^ppc64(le)?$/,
  s390x: /^s390x$/,
  riscv64: /^riscv64$/,
  loong64: /^loong(arch)?64$/,
};

/** Node's name for what a user wrote. */
function findCanonicalName(spellings: Record<string, RegExp>, written: string): string | undefined {
  return Object.entries(spellings).find(([, pattern]) => pattern.test(written.toLowerCase()))?.[0];
}

function aliasSchema(spellings: Record<string, RegExp>): z.ZodString {
  return text.refine((written) => findCanonicalName(spellings, written) !== undefined, {
    error: ({ input }) => `cannot be "${input}". ${didYouMean(String(input), Object.keys(spellings))}`,
  });
}

const os = aliasSchema(OS_ALIASES);
const arch = aliasSchema(ARCH_ALIASES);

const runtime = text.refine(
  (written) =>
    /[/\\]/.test(written) || /^([a-z][\w.+-]*|(node|bun|deno)@(latest|[\^~<>=v]*\d[\w.*^~<>=| -]*))$/i.test(written),
  'must be node, bun or deno with a version, such as node@22; or chromium; or the name or path of a program',
);

const shell = z.enum(['bash', 'pwsh', 'cmd']);

const runsOn = z.union([text, z.array(text)]);

const platformKeys = {
  runtime: runtime
    .optional()
    .describe("node@22, bun@1 or deno@2 (from npm), chromium, or a program. Default: this machine's Node."),
  os: os.optional().describe('linux, darwin or win32. Default: any.'),
  arch: arch.optional().describe('x64 or arm64. Default: any.'),
  shell: shell.optional().describe('What runs its commands: bash, pwsh or cmd. Default: bash.'),
  runsOn: runsOn.optional().describe('Its GitHub Actions runner.'),
  env: variables.describe('Variables for every command on this platform.'),
  run: z
    .strictObject({
      source: shellCommand.optional(),
      package: shellCommand.optional(),
      coverage: shellCommand.optional(),
    })
    .prefault({})
    .describe('Commands that replace those under `unit` on this platform.'),
};

const platform = z.strictObject(platformKeys);

type ParsedPlatform = z.output<typeof platform>;

/** The label of a GitHub runner, such as `ubuntu-latest`, names a system and also says where to run. */
function isRunnerLabel(os: string): boolean {
  return os.includes('-');
}

/** A platform with `os` and `arch` as Node spells them. */
function normalizePlatform(written: PlatformConfig): PlatformConfig {
  const { os = written.shell === 'cmd' ? 'win32' : undefined, arch, runsOn } = written;
  return {
    ...written,
    os: os && findCanonicalName(OS_ALIASES, os),
    arch: arch && findCanonicalName(ARCH_ALIASES, arch),
    runsOn: runsOn ?? (os && isRunnerLabel(os) ? os : undefined),
  };
}

const MAX_COMBINATIONS = 1000;

function axis<Value extends z.ZodType>(value: Value): z.ZodArray<Value> {
  return z.array(value).min(1, 'must list at least one value');
}

const { run: _run, ...selectorKeys } = platformKeys;

const matrixSection = z.strictObject({
  runtime: axis(runtime).optional(),
  os: axis(os).optional(),
  arch: axis(arch).optional(),
  shell: axis(shell).optional(),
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
function expandMatrix({ include, exclude, ...written }: Matrix): {
  platforms: PlatformConfig[];
  faults: ConfigProblem[];
} {
  const axes = flatten<Value[]>(written);
  const size = [...axes.values()].reduce((product, values) => product * values.length, 1);
  if (size > MAX_COMBINATIONS) {
    const message = `has ${size} combinations; the limit is ${MAX_COMBINATIONS}`;
    return { platforms: [], faults: [{ path: [], message }] };
  }
  const all = crossProduct(axes);
  const selectors = exclude.map(flatten<Value>);
  const kept = all.filter((values) => !selectors.some((selector) => matches(values, selector)));
  const combinations = kept.map((original): Combination => ({ original, settings: new Map(original) }));

  const added: Combination[] = [];
  for (const settings of include.map(flatten<Value>)) {
    const onAxes = new Map([...settings].filter(([key]) => axes.has(key)));
    const fitting = combinations.filter(({ original }) => matches(original, onAxes));
    for (const combination of fitting)
      combination.settings = new Map([...combination.settings, ...settings, ...combination.original]);
    const naming = [...settings].filter(([key]) => axes.has(key) || ['runtime', 'os', 'arch'].includes(key));
    if (fitting.length === 0) added.push({ original: new Map(naming), settings });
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
    const aliases = key === 'arch' ? ARCH_ALIASES : key === 'os' && !isRunnerLabel(want) ? OS_ALIASES : {};
    return (findCanonicalName(aliases, have) ?? have) === (findCanonicalName(aliases, want) ?? want);
  });
}

function toPlatform({ original, settings }: Combination): PlatformConfig {
  const text = (key: string): string | undefined => settings.get(key)?.toString();
  const under = (prefix: string): Record<string, string> =>
    Object.fromEntries(
      [...settings].flatMap(([key, value]) =>
        key.startsWith(prefix) ? [[key.slice(prefix.length), String(value)]] : [],
      ),
    );
  const words = [...original.values()].flat().map((value) => value.replace('@', '').replace(/[^\w.]+/g, '-'));
  const joined = words
    .join('-')
    .replace(/-+/g, '-')
    .replace(/^[\W_]+|\W+$/g, '');
  return {
    name: text('name') ?? (joined || 'node'),
    runtime: text('runtime'),
    os: text('os'),
    arch: text('arch'),
    shell: shell.optional().parse(text('shell')),
    runsOn: settings.get('runsOn'),
    env: under('env.'),
    run: under('run.'),
  };
}

export type PlatformConfig = ParsedPlatform & { name: string };

export const platformsSection = z
  .object({ matrix: matrixSection.optional().describe('Axes whose combinations are platforms, as in GitHub Actions.') })
  .catchall(platform)
  .transform(({ matrix, ...written }, context): PlatformConfig[] => {
    const named = toNamedList<ParsedPlatform>(written);
    const expanded = matrix ? expandMatrix(matrix) : { platforms: [], faults: [] };
    const platforms = [...named, ...expanded.platforms];
    const faults = [
      ...expanded.faults.map((fault) => ({ ...fault, path: ['matrix', ...fault.path] })),
      ...platforms.flatMap((platform, index) =>
        checkPlatformName(platform.name, platforms.slice(0, index), index >= named.length),
      ),
    ];
    for (const [index, { name, os, shell }] of platforms.entries()) {
      if (shell !== 'cmd' || !os || findCanonicalName(OS_ALIASES, os) === 'win32') continue;
      const path = index < named.length ? [name, 'shell'] : ['matrix'];
      faults.push({ path, message: `cmd runs only on Windows, and the platform "${name}" is ${os}` });
    }
    if (platforms.length === 0 && faults.length === 0)
      faults.push({ path: [], message: 'must give at least one platform' });
    for (const { path, message } of faults)
      context.issues.push({ code: 'custom', path: [...path], message, input: written });
    return platforms.map(normalizePlatform);
  });

function checkPlatformName(own: string, earlier: PlatformConfig[], fromMatrix: boolean): ConfigProblem[] {
  // Names become file names, and some file systems are blind to letter case.
  const taken = earlier.some((other) => other.name.toLowerCase() === own.toLowerCase());
  const fault = taken ? 'is used twice' : name.safeParse(own).error?.issues[0]?.message;
  if (!fault) return [];
  const advice = fromMatrix ? '; an entry of `include` can give a combination its own `name`' : '';
  return [{ path: [fromMatrix ? 'matrix' : own], message: `the platform name "${own}" ${fault}${advice}` }];
}
