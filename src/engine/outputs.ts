import { createReadStream, createWriteStream } from 'node:fs';
import { copyFile, mkdir, readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { TextDecoder } from 'node:util';
import { ignoreMissing, ShiplaneError, toShiplaneError } from '../core/errors.js';
import type { Secrets } from '../core/secrets.js';
import { decodeText, oneLine, plural, readUserFile } from '../core/text.js';
import type { StepResult, TestResults } from '../ledger/facts.js';
import { toFileName } from '../ledger/keys.js';
import { type CommandResult, describeCommandResult } from '../process/command.js';
import type { Artifact } from '../store/artifacts.js';
import type { StepContext } from './context.js';
import { readJunit, sumTestResults } from './read-junit.js';
import { type Coverage, LcovTotals } from './read-lcov.js';

const MAX_REPORT_BYTES = 64 * 2 ** 20;
const JUNIT = /\.xml$/i;
const LCOV = /(\.(lcov|info)|(^|\/)lcov(\.\w+)?)$/i;

interface TestReports {
  tests?: TestResults;
  coverage?: Coverage;
  /** Why a report could not be read. */
  unreadable?: string;
}

/** The result of a test command, from how it ended and from what it left in `out`, which is stored. */
export async function evaluateTestRun(context: StepContext, ended: CommandResult, out: string): Promise<StepResult> {
  const files = await listFiles(out);
  const reportFiles = files.filter((file) => JUNIT.test(file) || LCOV.test(file));
  const reports = await readReports(out, reportFiles, (text) => context.pipeline.secrets.mask(text));
  const message = findTestFailure(ended, reports) ?? checkCoverageThreshold(reports.coverage, context.step.threshold);
  return {
    ...(message ? { outcome: 'failed', fault: 'product', message } : { outcome: 'passed' }),
    tests: reports.tests,
    coverage: reports.coverage,
    files: files.length > 0 ? await storeOutputFiles(context, out, files, reportFiles) : undefined,
  };
}

async function readReports(out: string, files: string[], mask: (text: string) => string): Promise<TestReports> {
  const results: TestResults[] = [];
  const lcov = new LcovTotals();
  let unreadable: string | undefined;
  for (const file of files) {
    try {
      const text = decodeText(await readUserFile(join(out, file), 'report', MAX_REPORT_BYTES), file, 'latin1');
      const reading = JUNIT.test(file) ? readJunit(text, mask) : undefined;
      if (!reading) lcov.add(text);
      else if (reading.outcome === 'read') results.push(reading.tests);
      else if (reading.outcome === 'broken') unreadable ??= `${file} is not well-formed XML: ${reading.reason}`;
    } catch (error) {
      if (!(error instanceof ShiplaneError)) throw error;
      unreadable ??= toShiplaneError(error).message.replace(join(out, file), file);
    }
  }
  return { tests: results.length > 0 ? sumTestResults(results) : undefined, coverage: lcov.coverage(), unreadable };
}

function findTestFailure(ended: CommandResult, { tests, unreadable }: TestReports): string | undefined {
  if (tests?.failed && ended.outcome !== 'timed-out') {
    const [first] = tests.failures;
    const named = first ? `: ${oneLine(first.name)}${tests.failed > 1 ? ` and ${tests.failed - 1} more` : ''}` : '';
    return `${tests.failed} of ${plural(Math.max(tests.total, tests.failed), 'test')} failed${named}`;
  }
  if (ended.outcome !== 'succeeded') return `the command ${describeCommandResult(ended)}`;
  if (unreadable) return oneLine(unreadable);
  if (tests?.total === 0) return 'the JUnit report shows no test';
  if (tests && tests.skipped >= tests.total) return 'the JUnit report shows no test that was not skipped';
  return undefined;
}

function checkCoverageThreshold(coverage: Coverage | undefined, threshold: number | undefined): string | undefined {
  if (!threshold) return undefined;
  if (!coverage) return `the threshold is ${threshold}%, but $SHIPLANE_OUT has no lcov file that covers a line`;
  if (coverage.percent >= threshold) return undefined;
  return `line coverage is ${coverage.percent}% (${coverage.covered} of ${coverage.lines}), under the threshold of ${threshold}%`;
}

/** Past this many, as with a coverage report in HTML, a step's files are stored as one archive. */
const MAX_UNARCHIVED_FILES = 50;
const ENCODING_BY_BOM: Record<string, string> = { fffe: 'utf-16le', feff: 'utf-16be' };
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const BINARY_CHARACTER = /[\x00-\x06\x0e-\x1a\x1c-\x1f]/;

/** The files under a folder, as sorted paths with `/`. Links are not followed: they could lead anywhere. */
export async function listFiles(folder: string, under = ''): Promise<string[]> {
  const entries = (await readdir(join(folder, under), { withFileTypes: true }).catch(ignoreMissing)) ?? [];
  const nested = await Promise.all(
    entries.map((entry) => {
      if (entry.isDirectory()) return listFiles(folder, `${under}${entry.name}/`);
      return entry.isFile() ? [`${under}${entry.name}`] : [];
    }),
  );
  return nested.flat().sort();
}

/** Stores the `files` that a step left in `out`, with secrets masked. Its `results` stay apart from any archive. */
export async function storeOutputFiles(
  { pipeline: { secrets, emit }, folder, step, log, storeArtifact }: StepContext,
  out: string,
  files: string[],
  results: string[] = [],
): Promise<Artifact[]> {
  const masked = join(folder, 'masked');
  const safe = new Set<string>();
  for (const file of files) {
    if (await copyWithoutSecrets(join(out, file), join(masked, file), secrets)) safe.add(file);
    else {
      const message = `${file} is not kept: it holds a secret, and masking would corrupt a binary file`;
      log.note(message);
      emit({ type: 'warning', message: `${step.id}: ${message}` });
    }
  }
  const store = (name: string, file: string): Promise<Artifact> =>
    storeArtifact('reports', toFileName(`${step.id}/${name}`), { file });
  const loose =
    safe.size > MAX_UNARCHIVED_FILES
      ? results.filter((file) => safe.has(file)).slice(0, MAX_UNARCHIVED_FILES)
      : [...safe];
  const kept = await Promise.all(loose.map((file) => store(file, join(masked, file))));
  if (loose.length === safe.size) return kept;
  const archive = join(folder, 'out.tar.gz');
  await (await import('tar')).create({ file: archive, cwd: masked, gzip: true, portable: true }, ['.']);
  return [...kept, await store('out.tar.gz', archive)];
}

/** Masks text, and copies a binary file as it is. Gives false, and copies nothing, for a binary that holds a secret. */
async function copyWithoutSecrets(from: string, to: string, secrets: Secrets): Promise<boolean> {
  await mkdir(dirname(to), { recursive: true });
  if (await isText(from)) await pipeline(createReadStream(from), secrets.stream(), createWriteStream(to));
  else if (await secrets.foundIn(createReadStream(from))) return false;
  else await copyFile(from, to);
  return true;
}

/** Text has no control characters but those that a terminal uses. A PDF may have none either, but counts its bytes. */
async function isText(file: string): Promise<boolean> {
  let decoder: TextDecoder | undefined;
  for await (const chunk of createReadStream(file) as AsyncIterable<Buffer>) {
    if (!decoder && chunk.toString('latin1', 0, 5) === '%PDF-') return false;
    decoder ??= new TextDecoder(ENCODING_BY_BOM[chunk.toString('hex', 0, 2)]);
    if (BINARY_CHARACTER.test(decoder.decode(chunk, { stream: true }))) return false;
  }
  return true;
}
