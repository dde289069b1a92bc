import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { LineCounter, parseDocument, type YAMLError } from 'yaml';
import type * as z from 'zod';
import { badInput, messageOf, type ShiplaneError } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { decodeText, readUserFile } from '../core/text.js';
import { type Config, checkConfig, type PipelineList, resolveConfig, type StageDefinition } from './config.js';
import { configError, type Diagnostic, findYamlOffset, toConfigProblems } from './diagnostics.js';
import { selectBranch } from './line.js';
import { isUsedByValidation, type ParsedConfig, pipelineSchema } from './schema.js';
import { acceptsMap, getChildSchemas, isLeftUnexpanded, unwrapSchema } from './schema-lookup.js';
import { SECRET_VARIABLE_KEYS } from './sections/feeds.js';
import { listWebhookVariables } from './sections/notify.js';
import { listValidationOrder } from './stage.js';
import type { ConfigProblem } from './values.js';
import { expandString, unsetVariableHint } from './variables.js';

const MAX_FILE_BYTES = 2 ** 20;

export interface LoadOptions {
  /**
   * Loads the file for a validation, whose builds count from 1 in a store in this folder, with the default embedded
   * feeds. The sections that it does not use are skipped, so their variables need not be set.
   */
  validationStore?: string;
  /** Loads the file for the line of this branch. */
  branch?: string;
  /** Gives each value in place of expanding its variables from `env`. For `undefined` the key's default applies. */
  expand?(value: string, schemas: z.core.$ZodType[], path: PropertyKey[]): string | undefined;
}

/** Loads a pipeline file, or throws one error that lists all of its problems. */
export async function loadConfig<Stage extends StageDefinition>(
  file: string,
  env: Env,
  pipeline: PipelineList<Stage>,
  options?: LoadOptions,
): Promise<Config<Stage>> {
  const source = decodeText(await readUserFile(file, 'pipeline file', MAX_FILE_BYTES), file);
  return parseConfig(source, file, env, pipeline, options);
}

export function parseConfig<Stage extends StageDefinition>(
  source: string,
  file: string,
  env: Env,
  pipeline: PipelineList<Stage>,
  options: LoadOptions = {},
): Config<Stage> {
  const lineCounter = new LineCounter();
  const at = (offset: number, { message, hint }: Omit<ConfigProblem, 'path'>): Diagnostic => {
    const { line, col } = lineCounter.linePos(offset);
    return { line: Math.max(line, 1), column: Math.max(col, 1), message, hint };
  };
  // The failsafe schema reads every scalar as text: see values.ts.
  const document = parseDocument(source, {
    lineCounter,
    schema: 'failsafe',
    customTags: ['null'],
    merge: true,
    prettyErrors: false,
    logLevel: 'error',
  });
  if (document.errors.length > 0) {
    const diagnostics = document.errors.map((error) => at(error.pos[0], describeSyntaxError(source, error)));
    throw configError(file, source, diagnostics);
  }

  const toError = (problems: ConfigProblem[]): ShiplaneError => {
    const diagnostics = problems.map(({ path, message, hint }) =>
      at(findYamlOffset(document, path), {
        message: path.length > 0 ? `${path.join('.')}: ${message}` : message,
        hint,
      }),
    );
    return configError(file, source, diagnostics);
  };
  let plain: unknown;
  try {
    plain = document.toJS();
  } catch (error) {
    throw toError([{ path: [], message: messageOf(error) }]);
  }
  const { data, problems, skippedTokenEnvs } = normalizeYaml(plain ?? {}, env, options);
  const parsed = pipelineSchema.safeParse(data, { reportInput: true, jitless: true });
  const issues = parsed.error?.issues ?? [];
  const valid = parsed.data ?? parseWithoutInvalidKeys(data, issues);
  let config = valid && resolveConfig(valid, file, env, pipeline);
  if (valid && config && options.validationStore) {
    // The stages that it does not run may name the sections that it skips.
    const reached = listValidationOrder(config);
    const stages = valid.stages?.filter(({ name }) => reached.includes(name));
    config = resolveConfig({ ...valid, stages, notify: undefined }, file, env, pipeline);
    skippedTokenEnvs.push(...listWebhookVariables(valid));
    const store = { kind: 'folder' as const, path: options.validationStore };
    config = { ...config, store, source: { ...config.source, startBuild: 1 }, skippedTokenEnvs };
  }

  const { branch } = options;
  if (valid?.line !== undefined && (branch || valid.source.branches)) {
    const message = `cannot be set with ${branch ? '--branch' : 'source.branches'}, which makes each branch a line`;
    problems.push({ path: ['line'], message, hint: 'Remove one of the two.' });
  }

  // A value whose variable is unset also fails the schema, and one message is enough.
  const reported = new Set(problems.map(({ path }) => path.join('\0')));
  for (const problem of [...toConfigProblems(issues), ...(config ? checkConfig(config) : [])]) {
    if (!reported.has(problem.path.join('\0'))) problems.push(problem);
  }
  if (config && problems.length === 0) return branch ? selectBranch(config, branch) : config;
  throw toError(problems);
}

function describeSyntaxError(source: string, { code, message, pos }: YAMLError): Omit<ConfigProblem, 'path'> {
  if (code === 'MULTIPLE_DOCS')
    return { message: 'A pipeline file holds one document', hint: 'Give each pipeline its own file.' };
  const line = source.slice(source.lastIndexOf('\n', pos[0] - 1) + 1).split('\n', 1)[0] ?? '';
  return {
    message,
    hint: /\$\{|\{(version|build|seq)/.test(line) ? 'Put a value that holds braces in quotes.' : undefined,
  };
}

/** Parses the file without its invalid keys, so that the problems between sections are found in the same pass. */
function parseWithoutInvalidKeys(data: unknown, issues: z.core.$ZodIssue[]): ParsedConfig | undefined {
  for (const { path } of toConfigProblems(issues)) {
    const owner = path.slice(0, -1).reduce<unknown>((parent, key) => Reflect.get(Object(parent), key), data);
    Reflect.deleteProperty(Object(owner), path.at(-1) ?? '');
  }
  return pipelineSchema.safeParse(data).data;
}

/** The absolute path of the pipeline file: the one named, else the one that `cwd` has. */
export function findPipelineFile(named: string | undefined, cwd: string, env: Env): string {
  const chosen = named ?? (env.SHIPLANE_CONFIG || undefined);
  if (chosen !== undefined) return resolve(cwd, chosen);
  const inCwd = ['shiplane.yaml', 'shiplane.yml'].map((name) => resolve(cwd, name)).find((file) => existsSync(file));
  if (inCwd) return inCwd;

  const folder = resolve(cwd, 'pipeline');
  const candidates = statSync(folder, { throwIfNoEntry: false })?.isDirectory()
    ? readdirSync(folder).filter((name) => /\.ya?ml$/i.test(name))
    : [];
  if (candidates.length > 1) {
    const message = `${folder} holds several pipeline files: ${candidates.join(', ')}`;
    throw badInput('no-config', message, 'Choose one with --config or SHIPLANE_CONFIG.');
  }
  if (candidates[0]) return join(folder, candidates[0]);
  const hint = 'Write one with `shiplane init`, or name one with --config.';
  throw badInput('no-config', `There is no pipeline file in ${cwd}`, hint);
}

/** Prepares YAML for the schema: expands variables, and gives a key with no value the empty value of its type. */
function normalizeYaml(
  plain: unknown,
  env: Env,
  options: LoadOptions,
): { data: unknown; problems: ConfigProblem[]; skippedTokenEnvs: string[] } {
  const problems: ConfigProblem[] = [];
  const isRead = (path: PropertyKey[]): boolean => !options.validationStore || isUsedByValidation(path.join('.'));

  function expand(value: string, path: PropertyKey[]): string {
    const expanded = expandString(value, env);
    for (const name of expanded.unset)
      problems.push({ path, message: `${name} is not set`, hint: unsetVariableHint(name) });
    return expanded.value;
  }

  function visit(value: unknown, schemas: z.core.$ZodType[], path: PropertyKey[]): unknown {
    if (schemas.length === 0) return value;
    const visitChild = (child: unknown, key: PropertyKey): unknown =>
      visit(child, getChildSchemas(schemas, key), [...path, key]);
    if (value === null) return acceptsMap(schemas) ? {} : isLeftUnexpanded(schemas) ? '' : undefined;
    // An empty item stays, for the schema to report.
    if (Array.isArray(value))
      return value.map(visitChild).filter((item, index) => item !== undefined || value[index] === null);
    if (typeof value === 'object') {
      const entries = Object.entries(value).filter(([key]) => isRead([...path, key]));
      const keys = entries.map(([key]) => key);
      if (path.at(-1) !== 'env') problems.push(...findKeyConflicts(keys, path));
      return Object.fromEntries(entries.map(([key, child]) => [key, visitChild(child, key)]));
    }
    if (typeof value !== 'string' || isLeftUnexpanded(schemas)) return value;
    return options.expand ? options.expand(value, schemas, path) : expand(value, path);
  }

  const skippedFeeds = isRead(['feeds']) ? [] : Object.entries(Object(Object(plain).feeds));
  const skippedTokenEnvs = skippedFeeds.flatMap(([name, feed]) =>
    SECRET_VARIABLE_KEYS.flatMap((key) => {
      const variable = Object(feed)[key];
      return typeof variable === 'string' ? expand(variable, ['feeds', name, key]) : [];
    }),
  );
  return { data: visit(plain, unwrapSchema(pipelineSchema), []), problems, skippedTokenEnvs };
}

/** Names become file names, and Windows and macOS do not tell `ce` from `CE`. */
function findKeyConflicts(keys: string[], path: PropertyKey[]): ConfigProblem[] {
  const first = new Map(keys.toReversed().map((key) => [key.toLowerCase(), key]));
  return keys.flatMap((key) => {
    if (key in Object.prototype) return [{ path: [...path, key], message: 'cannot be used as a name' }];
    const other = first.get(key.toLowerCase());
    return other === key ? [] : [{ path: [...path, key], message: `differs from "${other}" only in case` }];
  });
}
