// With Bun or Deno first on PATH, `npm test` would still start Node. So each platform says in LITE_RUNTIME what
// should be running, and this checks it from the inside.
import { equal, settings, test } from './harness.mjs';

function detect() {
  if (globalThis.Bun) return `bun@${Bun.version}`;
  if (globalThis.Deno) return `deno@${Deno.version.deno}`;
  if (globalThis.document) return `chromium@${/Chrome\/([\d.]+)/.exec(navigator.userAgent)?.[1]}`;
  return `node@${process.versions.node}`;
}

test(`runs on ${detect()}`, () => {
  const expected = settings.runtime.split(/[@.]/);
  equal(detect().split(/[@.]/).slice(0, expected.length), expected);
});
