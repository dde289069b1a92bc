import { join } from 'node:path';
import { explain, ShiplaneError } from '../errors.js';
import { type CommandResult, describeResult } from '../exec/command.js';
import type { StepResult, TestResults } from '../ledger/facts.js';
import { addResults, readJunit } from '../report/junit.js';
import { type Coverage, LcovTotals } from '../report/lcov.js';
import { decodeText, oneLine, plural, readUserFile } from '../text.js';
import { keepFiles, listFiles } from './out-folder.js';
import type { StepContext } from './step.js';

const LARGEST_REPORT = 64 * 2 ** 20;
const JUNIT = /\.xml$/i;
const LCOV = /(\.(lcov|info)|(^|\/)lcov(\.\w+)?)$/i;

interface Reports {
  tests?: TestResults;
  coverage?: Coverage;
  /** Why a report could not be read. */
  unreadable?: string;
}

/** The verdict on a test command, from how it ended and from what it left in `out`, which is stored. */
export async function judgeTests(context: StepContext, ended: CommandResult, out: string): Promise<StepResult> {
  const files = await listFiles(out);
  const reportFiles = files.filter((file) => JUNIT.test(file) || LCOV.test(file));
  const reports = await readReports(out, reportFiles, (text) => context.pipeline.secrets.mask(text));
  const message = faultIn(ended, reports) ?? shortfall(reports.coverage, context.step.threshold);
  return {
    ...(message ? { outcome: 'failed', fault: 'product', message } : { outcome: 'passed' }),
    tests: reports.tests,
    coverage: reports.coverage,
    files: files.length > 0 ? await keepFiles(context, out, files, reportFiles) : undefined,
  };
}

async function readReports(out: string, files: string[], mask: (text: string) => string): Promise<Reports> {
  const results: TestResults[] = [];
  const lcov = new LcovTotals();
  let unreadable: string | undefined;
  for (const file of files) {
    try {
      const text = decodeText(await readUserFile(join(out, file), 'report', LARGEST_REPORT), file, 'latin1');
      const reading = JUNIT.test(file) ? readJunit(text, mask) : undefined;
      if (!reading) lcov.add(text);
      else if (reading.outcome === 'read') results.push(reading.tests);
      else if (reading.outcome === 'broken') unreadable ??= `${file} is not well-formed XML: ${reading.reason}`;
    } catch (error) {
      if (!(error instanceof ShiplaneError)) throw error;
      unreadable ??= explain(error).message.replace(join(out, file), file);
    }
  }
  return { tests: results.length > 0 ? addResults(results) : undefined, coverage: lcov.coverage(), unreadable };
}

function faultIn(ended: CommandResult, { tests, unreadable }: Reports): string | undefined {
  if (tests?.failed && ended.outcome !== 'timed-out') {
    const [first] = tests.failures;
    const named = first ? `: ${oneLine(first.name)}${tests.failed > 1 ? ` and ${tests.failed - 1} more` : ''}` : '';
    return `${tests.failed} of ${plural(Math.max(tests.total, tests.failed), 'test')} failed${named}`;
  }
  if (ended.outcome !== 'succeeded') return `the command ${describeResult(ended)}`;
  if (unreadable) return oneLine(unreadable);
  if (tests?.total === 0) return 'the JUnit report shows no test';
  if (tests && tests.skipped >= tests.total) return 'the JUnit report shows no test that was not skipped';
  return undefined;
}

function shortfall(coverage: Coverage | undefined, threshold: number | undefined): string | undefined {
  if (!threshold) return undefined;
  if (!coverage) return `the threshold is ${threshold}%, but $SHIPLANE_OUT has no lcov file that covers a line`;
  if (coverage.percent >= threshold) return undefined;
  return `line coverage is ${coverage.percent}% (${coverage.covered} of ${coverage.lines}), under the threshold of ${threshold}%`;
}
