import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { parse } from 'yaml';
import { failed, messageOf } from '../core/errors.js';
import { readOptionalFile } from '../core/small-files.js';
import { decodeText, oneLine } from '../core/text.js';
import { asObject, type JsonObject } from '../packages/json-text.js';

// The files in which a project configures its tools. They are only read, and never executed.

const STRING_OR_COMMENT = /("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`]*`)|\/\/.*|\/\*[\s\S]*?\*\//g;
const STRING_OR_LAST_COMMA = /("(?:[^"\\]|\\.)*")|,(?=\s*[}\]])/g;

/** A settings file, if it is there. */
export async function readToolConfig<T>(
  folder: string,
  name: string,
  read: (text: string) => T,
): Promise<T | undefined> {
  try {
    const bytes = readOptionalFile(join(folder, name));
    return bytes && read(decodeText(bytes, name, 'latin1'));
  } catch (error) {
    throw failed('bad-workspace', `${name} cannot be read: ${oneLine(messageOf(error))}`, 'Correct it, and commit.');
  }
}

/** It may have comments and trailing commas. */
export function readJsonSettings(folder: string, name: string): Promise<JsonObject | undefined> {
  return readToolConfig(folder, name, (text) =>
    asObject(JSON.parse(removeComments(text).replace(STRING_OR_LAST_COMMA, '$1'))),
  );
}

/** Every scalar is read as a string. */
export function readYamlSettings(folder: string, name: string): Promise<Record<string, unknown> | undefined> {
  return readToolConfig(folder, name, (text) => Object(parse(text, { schema: 'failsafe', logLevel: 'error' })));
}

/** Whether any of a project's GitHub workflows matches `pattern`. */
export async function isInWorkflows(folder: string, pattern: RegExp): Promise<boolean> {
  const workflows = join(folder, '.github/workflows');
  const names = (await readdir(workflows).catch(() => [])).filter((name) => /\.ya?ml$/.test(name));
  const found = names.map((name) => readToolConfig(workflows, name, (text) => pattern.test(text)).catch(() => false));
  return (await Promise.all(found)).includes(true);
}

export function removeComments(javascript: string): string {
  return javascript.replace(STRING_OR_COMMENT, '$1');
}

export function asString(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

/** A setting that is one string or a list of them. */
export function asStrings(value: unknown): string[] {
  return [value].flat().filter((item) => typeof item === 'string');
}
