import { stripVTControlCharacters } from 'node:util';
import { SaxesParser } from 'saxes';
import { messageOf } from '../core/errors.js';
import type { TestResults } from '../ledger/facts.js';
import type { ListedTest } from '../views/junit.js';
import { sumTests } from '../views/steps.js';

type JunitParseResult =
  | { outcome: 'read'; tests: TestResults; cases: ListedTest[] }
  /** It is XML of another kind, such as a coverage report. */
  | { outcome: 'not-junit' }
  | { outcome: 'broken'; reason: string };

const MAX_FAILURES = 50;
const MAX_MESSAGE_LENGTH = 2000;
const MAX_NAME_LENGTH = 500;

interface Element {
  name: string;
  attributes: Record<string, string | undefined>;
}

interface TestCase {
  name: string;
  suite?: string;
  seconds?: number;
  skip?: 'skipped' | 'todo';
  failure?: { message: string; detail: string };
}

/** Reads JUnit XML. `mask` sees each text before it is cut short, so that no part of a secret is left. */
export function readJunit(xml: string, mask: (text: string) => string = (text) => text): JunitParseResult {
  const reader = new JunitReader(mask);
  // Runners copy colour codes and other control characters into the file, raw or as references. XML 1.1 allows the
  // references.
  const parser = new SaxesParser({ xmlns: false, defaultXMLVersion: '1.1', forceXMLVersion: true });
  parser.on('opentag', (tag) => reader.open(tag));
  parser.on('closetag', () => reader.close());
  parser.on('text', (text) => reader.text(text));
  parser.on('cdata', (text) => reader.text(text));
  try {
    parser.write(removeControlCodes(xml).trimStart()).close();
  } catch (error) {
    if (reader.root === undefined || isSuite(reader.root)) return { outcome: 'broken', reason: messageOf(error) };
  }
  return isSuite(reader.root)
    ? { outcome: 'read', tests: reader.results(), cases: reader.listed }
    : { outcome: 'not-junit' };
}

/** Output may be cut in the middle of an escape sequence, so no sequence here can take any markup with it. */
const ESCAPE = String.raw`\x1b(?:\[[\d;:?]*[A-Za-z]?|\][^\x07\x1b<>"'\]]*(?:\x07|\x1b\\)|\([AB0])`;
const CONTROL_CODES = new RegExp(String.raw`(?:${ESCAPE}|[^\P{Cc}\t\n\r]|[\ufffe\uffff]|&#x?0+;){1,100}`, 'gu');

function removeControlCodes(xml: string): string {
  // A code may be all that keeps `]]` and `>` from ending a CDATA section.
  const guardsCdata = (start: number, end: number): boolean => xml[start - 1] === ']' && /[\]>]/.test(xml[end] ?? '');
  return xml.replace(CONTROL_CODES, (codes, start: number) => (guardsCdata(start, start + codes.length) ? ' ' : ''));
}

function isSuite(name: string | undefined): boolean {
  return name === 'testsuites' || name === 'testsuite';
}

function isFailure(name: string | undefined): boolean {
  return name === 'failure' || name === 'error';
}

class JunitReader {
  root: string | undefined;
  readonly listed: ListedTest[] = [];
  readonly #open: Element[] = [];
  /** What the suites' own attributes say, for a file that has totals alone. */
  readonly #declaredTotals = { total: 0, failed: 0, skipped: 0 };
  readonly #cases: (TestCase & { depth: number })[] = [];
  #sawFailure = false;

  constructor(private readonly mask: (text: string) => string) {}

  open(element: Element): void {
    const { name, attributes } = element;
    const depth = this.#open.length;
    const parent = this.#open.at(-1);
    this.root ??= name;
    if (isSuite(name) && !this.#open.some((outer) => outer.attributes.tests !== undefined))
      this.#addDeclaredTotals(element);
    // A failure directly in a suite is one of its hooks, or of loading it.
    if (name === 'testcase' || (isFailure(name) && isSuite(parent?.name))) {
      const own = name === 'testcase' ? attributes : parent?.attributes;
      const seconds = /^\d{1,9}(\.\d+)?$/.test(attributes.time ?? '') ? Number(attributes.time) : undefined;
      this.#cases.push({
        depth,
        seconds,
        name: own?.name ?? 'unnamed',
        suite: this.#resolveSuiteName(attributes.classname),
      });
    }
    this.#open.push(element);
    const current = this.#cases.at(-1);
    if (!current) return;
    if (name === 'skipped') current.skip = attributes.type === 'todo' ? 'todo' : 'skipped';
    if (isFailure(name)) {
      this.#sawFailure = true;
      current.failure ??= { message: attributes.message ?? '', detail: '' };
    }
  }

  text(text: string): void {
    const failure = this.#cases.at(-1)?.failure;
    if (failure && isFailure(this.#open.at(-1)?.name)) failure.detail += text;
  }

  close(): void {
    this.#open.pop();
    const ended = this.#cases.at(-1)?.depth === this.#open.length ? this.#cases.pop() : undefined;
    if (ended) this.listed.push(this.#describe(ended));
  }

  results(): TestResults {
    const { listed } = this;
    if (listed.length === 0) return { ...this.#declaredTotals, failures: [] };
    const failed = listed.filter(({ outcome }) => outcome === 'failed');
    return {
      total: listed.length,
      failed: this.#sawFailure ? failed.length : this.#declaredTotals.failed,
      skipped: listed.filter(({ outcome }) => outcome === 'skipped').length,
      failures: failed
        .slice(0, MAX_FAILURES)
        .map(({ name, suite, message = '' }) => ({ name, ...(suite && { suite }), message })),
    };
  }

  #addDeclaredTotals({ attributes }: Element): void {
    const count = (name: string): number => (/^\d{1,9}$/.test(attributes[name] ?? '') ? Number(attributes[name]) : 0);
    this.#declaredTotals.total += count('tests');
    this.#declaredTotals.failed += count('failures') + count('errors');
    this.#declaredTotals.skipped += count('skipped');
  }

  /** `node --test` says where a test belongs by nesting. Its class is "test", or in newer releases the same names. */
  #resolveSuiteName(classname: string | undefined): string | undefined {
    const names = this.#open.flatMap(({ name, attributes }) => (name === 'testsuite' && attributes.name) || []);
    if (classname && classname !== 'test' && classname !== names.join('.')) return classname;
    return names.join(' > ') || undefined;
  }

  #describe({ name, suite, seconds, skip, failure }: TestCase): ListedTest {
    const clean = (text: string, most: number): string =>
      this.mask(stripVTControlCharacters(text)).trim().slice(0, most);
    const test = { name: clean(name, MAX_NAME_LENGTH), suite: suite && clean(suite, MAX_NAME_LENGTH), seconds };
    // A test that is marked as still to do is expected to fail.
    if (!failure || skip === 'todo') return { ...test, outcome: skip ? 'skipped' : 'passed' };
    return {
      ...test,
      outcome: 'failed',
      message: clean(extractFailureMessage(failure), MAX_MESSAGE_LENGTH) || 'failed',
    };
  }
}

/** `node --test` drops the line breaks of the `message` attribute. The element's text has the message with them. */
function extractFailureMessage({ message, detail }: NonNullable<TestCase['failure']>): string {
  if (message.trim() === '') return detail;
  const start = detail.replaceAll('\n', '').indexOf(message);
  if (start < 0) return message;
  let restored = '';
  for (let index = 0, seen = 0; seen < start + message.length; index++) {
    if (detail[index] !== '\n') seen++;
    if (seen > start) restored += detail[index];
  }
  return restored;
}

/** The results of several files as one. */
export function sumTestResults(results: readonly TestResults[]): TestResults {
  const failures = results.flatMap((result) => result.failures).slice(0, MAX_FAILURES);
  return { ...sumTests(results.map((tests) => ({ tests }))), failures };
}
