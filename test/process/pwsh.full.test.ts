import { expect, test } from 'vitest';
import { run } from '../../src/commands/run.js';
import { scrapedProduct } from '../support/rig.js';
import { runScript } from '../support/services/commands.js';

const env = { POWERSHELL_TELEMETRY_OPTOUT: '1', POWERSHELL_UPDATECHECK: 'Off' };

test.each([
  ['node -e "process.exit(5)"', 5],
  ['Get-Item /no/such/file', 1],
  ['no-such-program', 1],
  ['exit 7', 7],
])('pwsh stops at `%s`, with the code %i', async (line, code) => {
  const script = `echo before\n${line}\necho "carried" on`;
  const { result, output } = await runScript(script, { shell: 'pwsh', env: { ...process.env, ...env } });
  expect(result).toEqual({ outcome: 'failed', code });
  expect(output).toMatch(/^before$/m);
  expect(output).not.toMatch(/^carried$/m);
});

test("a platform's tests run in pwsh, where output on stderr is no failure", async () => {
  const script = `node -e 'console.error("a warning")'\nWrite-Output "é $env:SHIPLANE_PLATFORM $($PSVersionTable.PSEdition)"`;
  const { pipeline, log } = await scrapedProduct(
    { platforms: { ps: { shell: 'pwsh' } }, unit: { source: { run: script } } },
    { files: { 'package.json': { name: 'a' } }, env },
  );
  await run(pipeline, 1, { until: 'unit' });
  expect(await log('unit/ps/source')).toMatch(/^é ps Core$/m);
});
