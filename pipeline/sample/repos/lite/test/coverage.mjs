// Runs the tests under V8's coverage, and writes the line coverage of the packages' own code as lcov.
import { readFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { keep } from './report.mjs';

function record(path, { url, functions }) {
  const source = readFileSync(new URL(url), 'utf8');
  // V8 lists a range before those inside it, so the last one that holds an offset has its count.
  const ranges = functions.flatMap((entry) => entry.ranges);
  const counts = [...source.matchAll(/^( *)(.*)\n/gm)].flatMap(({ 1: indent, 2: code, index }, line) => {
    if (!/\w/.test(code) || /^(\/\/|\/?\*)/.test(code)) return [];
    const offset = index + indent.length;
    const { count } = ranges.findLast((range) => range.startOffset <= offset && offset < range.endOffset);
    return [`DA:${line + 1},${count}\n`];
  });
  return `SF:${path}\n${counts.join('')}end_of_record\n`;
}

const session = new Session();
session.connect();
await session.post('Profiler.enable');
await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
await import('./run.mjs');
const { result: scripts } = await session.post('Profiler.takePreciseCoverage');

const records = scripts.flatMap((script) => {
  const path = /\/node_modules\/@lite\/([^/]+\/lib\/.+)$/.exec(script.url)?.[1];
  return path ? [record(`packages/${path}`, script)] : [];
});
keep('lcov.info', records.join(''));
