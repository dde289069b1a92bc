import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const xml = (text) => String(text).replace(/[<>&"\n]/g, (character) => `&#${character.charCodeAt(0)};`);

function testCase({ suite, name, seconds, failure }) {
  const detail = failure ? `<failure message="${xml(failure.message)}">${xml(failure.stack)}</failure>` : '';
  return `  <testcase classname="${xml(suite)}" name="${xml(name)}" time="${seconds.toFixed(3)}">${detail}</testcase>\n`;
}

/** Leaves a file where Shiplane keeps it with the build. */
export function keep(name, text) {
  if (process.env.SHIPLANE_OUT) writeFileSync(join(process.env.SHIPLANE_OUT, name), text);
}

/** Prints the results, writes them as JUnit XML and sets the exit code. */
export function report(results) {
  for (const { suite, name, failure } of results) {
    console.log(failure ? `FAIL ${suite}: ${name}\n     ${failure.message}` : `ok   ${suite}: ${name}`);
  }
  const failures = results.filter(({ failure }) => failure).length;
  console.log(`${results.length - failures} passed, ${failures} failed`);
  const opening = `<testsuite name="lite" tests="${results.length}" failures="${failures}">`;
  keep(
    'junit.xml',
    `<?xml version="1.0" encoding="UTF-8"?>\n${opening}\n${results.map(testCase).join('')}</testsuite>\n`,
  );
  process.exitCode = failures > 0 ? 1 : 0;
}
