import { relative } from 'node:path';
import { type Document, isAlias, isMap, isNode, isScalar, isSeq } from 'yaml';
import type * as z from 'zod';
import { badInput, type ShiplaneError } from '../core/errors.js';
import { addPasteHint, didYouMean, plural } from '../core/text.js';
import { pipelineSchema } from './schema.js';
import { getChildSchemas, getSchemaKeys, unwrapSchema } from './schema-lookup.js';
import type { ConfigProblem } from './values.js';

export interface Diagnostic {
  line: number;
  column: number;
  message: string;
  hint?: string;
}

const MAX_DIAGNOSTICS_SHOWN = 50;
const CHECKS_HINT = 'Set each check by itself: checks: { breaking: error, lint: off }';

const TYPE_NAMES: Record<string, string> = {
  object: 'a map of keys',
  record: 'a map of keys',
  array: 'a list',
  string: 'a single value',
};

/** Says what the schema found in the user's terms. */
export function toConfigProblems(issues: readonly z.core.$ZodIssue[], base: PropertyKey[] = []): ConfigProblem[] {
  return issues.flatMap((issue): ConfigProblem[] => {
    const path = [...base, ...issue.path];
    switch (issue.code) {
      case 'unrecognized_keys': {
        const known = getSchemaKeys(path.reduce(getChildSchemas, unwrapSchema(pipelineSchema)));
        return issue.keys.map((key) => ({
          path: [...path, key],
          message: 'unknown key',
          hint: didYouMean(key, known),
        }));
      }
      case 'invalid_union': {
        const rightKind = issue.errors.find(
          (option) => !option.some((inner) => inner.code === 'invalid_type' && inner.path.length === 0),
        );
        return toConfigProblems(rightKind ?? issue.errors[0] ?? [], path);
      }
      case 'invalid_key':
        return toConfigProblems(issue.issues, path);
      case 'invalid_type': {
        const message =
          issue.input === undefined ? 'is required' : `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`;
        const lacksColon = typeof issue.input === 'string' && /^(object|record)$/.test(issue.expected);
        const hint =
          path.join() === 'checks' ? CHECKS_HINT : lacksColon ? 'Does a key under it lack its ":"?' : undefined;
        return [{ path, message, hint }];
      }
      case 'invalid_value': {
        const hint = didYouMean(String(issue.input), issue.values.map(String));
        return [{ path, message: `cannot be "${issue.input}"`, hint }];
      }
      case 'invalid_format':
        return [{ path, message: issue.format === 'url' ? 'must be an http:// or https:// URL' : issue.message }];
      default:
        return [{ path, message: issue.message }];
    }
  });
}

/** The offset of the key or item at `path`, or of the nearest parent that is written. */
export function findYamlOffset(document: Document, path: readonly PropertyKey[]): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const key of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && item.key.value === key) : undefined;
    const marker = isSeq(node) ? node.items[Number(key)] : pair?.key;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair ? pair.value : marker;
  }
  return offset;
}

export function configError(file: string, source: string, diagnostics: Diagnostic[]): ShiplaneError {
  const name = relative(process.cwd(), file).startsWith('..') ? file : relative(process.cwd(), file);
  const lines = source.split('\n');
  const faults = diagnostics.toSorted((a, b) => a.line - b.line || a.column - b.column).slice(0, MAX_DIAGNOSTICS_SHOWN);
  const blocks = faults.map(({ line, column, message, hint }) => {
    // A line may hold a token that was pasted where a variable's name belongs.
    const code = (lines[line - 1] ?? '').replace(
      /((?:token|password|secret|auth|urlEnv)\w*["']?\s*:\s*)[^\s,}]+/gi,
      '$1…',
    );
    const from = Math.max(0, column - 60);
    const marker = `${' '.repeat(String(line).length)} | ${' '.repeat(column - 1 - from)}^`;
    return `${name}:${line}:${column}: ${message}\n  ${line} | ${code.slice(from, from + 110)}\n  ${marker} ${hint ?? ''}`.trimEnd();
  });
  const message = [`${name} has ${plural(diagnostics.length, 'fault')}`, ...blocks].join('\n\n');
  // Damage is on a fault's line, or under its key. Elsewhere, as in a script, such characters may be meant.
  const faultyLines = lines.map((text, index) =>
    faults.some(({ line }) => line === index + 1 || line === index) ? text : '',
  );
  return badInput(
    'bad-config',
    message,
    addPasteHint(faultyLines.join('\n'), 'Correct the file, then run `shiplane check`.'),
  ).withResult({
    faults: faults.map((fault) => ({ file, ...fault })),
  });
}
