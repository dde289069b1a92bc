import compare from 'semver/functions/compare.js';
import isBelow from 'semver/functions/lt.js';
import validVersion from 'semver/functions/valid.js';
import validRange from 'semver/ranges/valid.js';
import { badInput } from '../core/errors.js';
import { didYouMean } from '../core/text.js';

/** What is wrong with a version template or a dist-tag. The hint proposes one that works. */
export interface LabelProblem {
  message: string;
  hint: string;
}

interface LabelValues {
  version: string;
  build: number;
  /** Needed if the template has `{seq}`. */
  seq?: number;
  /** The pipeline's `startBuild`. Numbers with as many digits sort correctly without padding. Default: 1. */
  firstBuild?: number;
}

const PLACEHOLDER = /\{version\}|\{(build|seq)(?::(\d{1,2}))?\}/g;

/** A suffix would turn the 10 of `2.0.0-beta.10` into text, which sorts below `9-…`. So it follows after a dot. */
function separateSuffix(template: string, version: string): string {
  return /^[^-]+-(.*\.)?\d+$/.test(version) ? template.replaceAll('{version}-', '{version}.') : template;
}

function fillTemplate(template: string, { version, build, seq = 1 }: LabelValues): string {
  return separateSuffix(template, version).replace(PLACEHOLDER, (_, counter?: string, width = '0') =>
    counter ? String(counter === 'seq' ? seq : build).padStart(Number(width), '0') : version,
  );
}

/** Semver's order, but for labels such as `2.0.0-beta.9-db001`, which feeds may hold and which count as `beta.9.db001`. */
export function compareLabels(a: string, b: string): number {
  const normalize = (label: string): string => label.replace(/^([^-]+-(?:.*?\.)??\d+)-(?=\w)/, '$1.');
  return compare(normalize(a), normalize(b), { loose: true });
}

export function isStable(version: string): boolean {
  return validVersion(version) !== null && !/^[^+]*-/.test(version);
}

/** Whether npm would publish `version` as it is written. It drops a `v` and anything after a `+`. */
function isExactVersion(version: string): boolean {
  return validVersion(version) === version;
}

export function usesSeq(template: string): boolean {
  return [...template.matchAll(PLACEHOLDER)].some(([, counter]) => counter === 'seq');
}

/** Checks a feed's `version` template, as far as that is possible without a build. */
export function checkVersionTemplate(template: string): LabelProblem | undefined {
  const [unknown] = /\{[^{}]*\}?|\}/.exec(template.replace(PLACEHOLDER, '')) ?? [];
  if (unknown)
    return {
      message: `${unknown} is not a placeholder`,
      hint: didYouMean(unknown, ['{version}', '{build}', '{build:04}', '{seq}', '{seq:03}']),
    };
  const example = { version: '2.1.0', build: 1 };
  const label = fillTemplate(template, example);
  if (label === template)
    return { message: `every build would be ${template}`, hint: 'Use a placeholder, as in "{version}-rc.{seq}".' };
  if (isExactVersion(label)) return undefined;

  const works = (candidate: string): boolean => isExactVersion(fillTemplate(candidate, example));
  const lettered = template.replace(/([-.])(\{(?:build|seq):)/g, '$1b$2');
  const unpadded = template.replace(/:\d+\}/g, '}');
  const better = [lettered, unpadded, template.replace(/^v/, '').replace('+', '-')].find(works);
  let reason = 'is not a version that npm takes';
  if (works(unpadded)) reason = 'is not a version: a number in one cannot start with 0';
  else if (label.includes('+')) reason = 'loses all after the "+" when npm publishes it';
  return { message: `it gives ${label}, which ${reason}`, hint: `Use "${better ?? '{version}-b{build:04}'}".` };
}

/** A build's version on a feed. It refuses (exit code 2) one that npm cannot take, or would sort below earlier ones. */
export function renderVersion(template: string, values: LabelValues): string {
  const label = fillTemplate(template, values);
  const problem = checkVersionTemplate(template) ?? checkRenderedVersion(label) ?? checkSortOrder(template, values);
  if (problem)
    throw badInput('bad-label', `The version template "${template}" fails: ${problem.message}`, problem.hint);
  return label;
}

function checkRenderedVersion(label: string): LabelProblem | undefined {
  if (isExactVersion(label)) return undefined;
  return { message: `it gives ${label}, which is not a version that npm takes`, hint: 'Use "{version}-b{build:04}".' };
}

/** A number beside letters is compared as text, so it sorts correctly only while it has as many digits as the first. */
function checkSortOrder(template: string, values: LabelValues): LabelProblem | undefined {
  for (const { 0: placeholder, 1: counter, 2: padding = 0 } of template.matchAll(PLACEHOLDER)) {
    if (counter !== 'build' && counter !== 'seq') continue;
    const first = counter === 'build' ? (values.firstBuild ?? 1) : 1;
    const largest = '9'.repeat(Math.max(Number(padding), String(first).length));
    if ((values[counter] ?? 1) <= Number(largest)) continue;
    const labelAt = (number: number): string => fillTemplate(template, { ...values, [counter]: number });
    const earlier = labelAt(Number(largest));
    if (!isBelow(labelAt(Number(largest) + 1), earlier)) continue;
    const better = `${template.replace(placeholder, largest)}.{${counter}}`;
    return {
      message: `${fillTemplate(template, values)} would sort below ${earlier}`,
      hint: `Set the feed's version to "${better}", which sorts above it and never runs out.`,
    };
  }
  return undefined;
}

/** Matches if the template gives such a label for `version`, whatever the build. The first group is its `{seq}`. */
export function matchLabel(template: string, version: string, label: string): RegExpMatchArray | undefined {
  const literal = (text: string): string => text.replace(/[^\w]/g, '\\$&');
  const toPattern = (form: string): string =>
    form.replace(new RegExp(`${PLACEHOLDER.source}|[^]`, 'g'), (text, counter?: string) => {
      if (counter) return counter === 'seq' ? '(\\d+)' : '\\d+';
      return literal(text === '{version}' ? version : text);
    });
  const matches = [separateSuffix(template, version), template].map((form) => label.match(`^${toPattern(form)}$`));
  return matches.find((match) => match !== null);
}

/** Whether the template gives such a label for some version and build. */
export function isLabelOf(template: string, label: string): boolean {
  const ends = [...label.matchAll(/[.-]|$/g)].map(({ index }) => index);
  return ends.some((end) => validVersion(label.slice(0, end)) && matchLabel(template, label.slice(0, end), label));
}

/** The `{seq}` in `label`, if the template gives such a label for `version`. */
export function parseSeq(template: string, version: string, label: string): number | undefined {
  const seq = Number(matchLabel(template, version, label)?.[1]);
  return Number.isSafeInteger(seq) ? seq : undefined;
}

/** Checks that npm would accept `tag` as a dist-tag. */
export function checkTag(tag: string): LabelProblem | undefined {
  if (tag.trim() === '') return { message: 'a tag must not be empty', hint: 'Use "next".' };
  const isRange = (text: string): boolean => validRange(text, { loose: true }) !== null;
  const plain = tag.replace(/[^\w.-]+/g, '-').replace(/^[-.]+|-+$/g, '');
  const hint = `Use "${isRange(plain) ? `release${plain && `-${plain}`}` : plain}".`;
  if (isRange(tag)) return { message: `npm would read the tag "${tag}" as a range of versions`, hint };
  if (plain !== tag) return { message: `the tag "${tag}" may hold only letters, digits, ".", "-" and "_"`, hint };
  return undefined;
}
