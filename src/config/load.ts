import { LineCounter, parseDocument } from 'yaml';
import type * as z from 'zod';
import { messageOf } from '../errors.js';
import type { Env } from '../invocation.js';
import { decodeText, readUserFile } from '../text.js';
import { type Config, checkConfig, resolveConfig } from './config.js';
import { configError, type Diagnostic, faultsOf, locate } from './diagnostics.js';
import { pipelineSchema } from './schema.js';
import { formsOf, formsUnder, isLeftUnexpanded, takesMap } from './shape.js';
import type { ConfigFault } from './values.js';
import { expand, unsetHint } from './variables.js';

const LIMIT = 2 ** 20;

/** Loads a pipeline file, or throws one error that lists all of its faults. */
export async function loadConfig(file: string, env: Env): Promise<Config> {
  return parseConfig(decodeText(await readUserFile(file, 'pipeline file', LIMIT), file), file, env);
}

export function parseConfig(source: string, file: string, env: Env): Config {
  const lineCounter = new LineCounter();
  // Every scalar is read as text: see values.ts.
  const options = { lineCounter, schema: 'failsafe', customTags: ['null' as const], merge: true, prettyErrors: false };
  const document = parseDocument(source, { ...options, logLevel: 'silent' });
  const at = (offset: number, message: string, hint?: string): Diagnostic => {
    const { line, col } = lineCounter.linePos(offset);
    return { line: Math.max(line, 1), column: Math.max(col, 1), message, hint };
  };
  if (document.errors.length > 0) {
    throw configError(
      file,
      source,
      document.errors.map((error) => at(error.pos[0], error.message, syntaxHint(source, error.pos[0]))),
    );
  }

  const faults: ConfigFault[] = [];
  let data: unknown;
  try {
    data = prepare(document.toJS() ?? {}, formsOf(pipelineSchema), [], env, faults);
  } catch (error) {
    throw configError(file, source, [at(0, messageOf(error))]);
  }
  let parsed = pipelineSchema.safeParse(data, { reportInput: true });
  if (!parsed.success) {
    const told = new Set(faults.map((fault) => fault.path.join('\0')));
    faults.push(...faultsOf(parsed.error.issues).filter((fault) => !told.has(fault.path.join('\0'))));
    // With its unknown keys set aside the rest may be sound, and then the faults between sections show too.
    if (dropUnknownKeys(data, parsed.error.issues)) parsed = pipelineSchema.safeParse(data);
  }
  const config = parsed.data && resolveConfig(parsed.data, file, env);
  if (config) faults.push(...checkConfig(config));
  if (config && faults.length === 0) return config;
  const describe = ({ path, message }: ConfigFault): string =>
    path.length > 0 ? `${path.join('.')}: ${message}` : message;
  throw configError(
    file,
    source,
    faults.map((fault) => at(locate(document, fault.path), describe(fault), fault.hint)),
  );
}

function syntaxHint(source: string, offset: number): string | undefined {
  const line = source.slice(source.lastIndexOf('\n', offset - 1) + 1).split('\n', 1)[0] ?? '';
  return /\$\{|\{(version|build|seq)/.test(line) ? 'Put a value that holds braces in quotes.' : undefined;
}

/** Expands variables, and reads a key with nothing after it as an empty map, or as left out. */
function prepare(
  value: unknown,
  forms: z.core.$ZodType[],
  path: PropertyKey[],
  env: Env,
  faults: ConfigFault[],
): unknown {
  if (forms.length === 0) return value;
  const under = (child: unknown, key: PropertyKey): unknown =>
    prepare(child, formsUnder(forms, key), [...path, key], env, faults);
  if (value === null) return takesMap(forms) ? {} : undefined;
  if (Array.isArray(value)) return value.map(under);
  if (typeof value === 'object')
    return Object.fromEntries(Object.entries(value).map(([key, child]) => [key, under(child, key)]));
  if (typeof value !== 'string' || isLeftUnexpanded(forms)) return value;
  const expanded = expand(value, env);
  faults.push(...expanded.unset.map((name) => ({ path, message: `${name} is not set`, hint: unsetHint(name) })));
  return expanded.value;
}

function dropUnknownKeys(data: unknown, issues: z.core.$ZodIssue[]): boolean {
  return issues.every((issue) => {
    if (issue.code !== 'unrecognized_keys') return false;
    const holder = issue.path.reduce<unknown>((parent, key) => Reflect.get(Object(parent), key), data);
    return issue.keys.every((key) => Reflect.deleteProperty(Object(holder), key));
  });
}
