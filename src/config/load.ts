import { type Document, LineCounter, parseDocument, type YAMLError } from 'yaml';
import type * as z from 'zod';
import { messageOf } from '../errors.js';
import type { Env } from '../invocation.js';
import { decodeText, readUserFile } from '../text.js';
import { type Config, checkConfig, resolveConfig } from './config.js';
import { configError, type Diagnostic, faultsOf, locate } from './diagnostics.js';
import { prepare } from './prepare.js';
import { pipelineSchema, type WrittenConfig } from './schema.js';
import type { ConfigFault } from './values.js';

const LIMIT = 2 ** 20;

/** Changes what the file says before its variables are expanded, for a command that must not need some of them. */
export type Reshape = (written: unknown) => unknown;

/** Loads a pipeline file, or throws one error that lists all of its faults. */
export async function loadConfig(file: string, env: Env, reshape?: Reshape): Promise<Config> {
  return parseConfig(decodeText(await readUserFile(file, 'pipeline file', LIMIT), file), file, env, reshape);
}

export function parseConfig(source: string, file: string, env: Env, reshape: Reshape = (written) => written): Config {
  const lineCounter = new LineCounter();
  const at = (offset: number, { message, hint }: Omit<ConfigFault, 'path'>): Diagnostic => {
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
    throw configError(
      file,
      source,
      document.errors.map((error) => at(error.pos[0], syntaxFault(source, error))),
    );
  }

  const { config, faults } = interpret(document, file, env, reshape);
  if (config && faults.length === 0) return config;
  const diagnostics = faults.map(({ path, message, hint }) =>
    at(locate(document, path), { message: path.length > 0 ? `${path.join('.')}: ${message}` : message, hint }),
  );
  throw configError(file, source, diagnostics);
}

function syntaxFault(source: string, { code, message, pos }: YAMLError): Omit<ConfigFault, 'path'> {
  if (code === 'MULTIPLE_DOCS')
    return { message: 'A pipeline file holds one document', hint: 'Give each pipeline its own file.' };
  const line = source.slice(source.lastIndexOf('\n', pos[0] - 1) + 1).split('\n', 1)[0] ?? '';
  return {
    message,
    hint: /\$\{|\{(version|build|seq)/.test(line) ? 'Put a value that holds braces in quotes.' : undefined,
  };
}

function interpret(
  document: Document,
  file: string,
  env: Env,
  reshape: Reshape,
): { config?: Config; faults: ConfigFault[] } {
  let plain: unknown;
  try {
    plain = document.toJS();
  } catch (error) {
    return { faults: [{ path: [], message: messageOf(error) }] };
  }
  const { data, faults } = prepare(reshape(plain ?? {}), env);
  const parsed = pipelineSchema.safeParse(data, { reportInput: true, jitless: true });
  const issues = parsed.error?.issues ?? [];
  const written = parsed.data ?? soundPart(data, issues);
  const config = written && resolveConfig(written, file, env);

  // A value that could not be prepared is named for that alone.
  const named = new Set(faults.map(({ path }) => path.join('\0')));
  for (const fault of [...faultsOf(issues), ...(config ? checkConfig(config) : [])]) {
    if (!named.has(fault.path.join('\0'))) faults.push(fault);
  }
  return { config, faults };
}

/** The file without its faulty keys, if that is sound, so that the faults between its sections can be found too. */
function soundPart(data: unknown, issues: z.core.$ZodIssue[]): WrittenConfig | undefined {
  for (const { path } of faultsOf(issues)) {
    const holder = path.slice(0, -1).reduce<unknown>((parent, key) => Reflect.get(Object(parent), key), data);
    Reflect.deleteProperty(Object(holder), path.at(-1) ?? '');
  }
  return pipelineSchema.safeParse(data).data;
}
