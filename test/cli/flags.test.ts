import { expect, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { tempFolder } from '../support/files/folders.js';
import { shiplane } from '../support/rig/cli.js';

test('every flag that takes one value refuses a second, and takes the same one twice', () => {
  const repeatable = new Set<string>();
  for (const command of createProgram('0.0.0').commands) {
    command.configureOutput({ outputError: () => undefined });
    for (const option of command.options.filter(({ required, optional }) => required || optional)) {
      const [first, second] = option.argChoices ?? (option.flags.includes('<time>') ? ['1d', '2d'] : ['1', '2']);
      const give = (value) => command.parseOptions([option.long!, value]);
      give(first);
      give(first);
      if (Array.isArray(command.getOptionValue(option.attributeName()))) {
        give(second);
        expect(command.getOptionValue(option.attributeName())).toContain(second);
        repeatable.add(`${command.name()} ${option.long}`);
      } else {
        expect(() => give(second), `${command.name()} ${option.long}`).toThrow(`'${option.flags}' takes one value`);
      }
    }
  }
  expect([...repeatable]).toEqual(expect.arrayContaining(['watch --config', 'run --platform', 'validate --change']));
  expect([...repeatable]).not.toContain('promote --to');
});

test.each([
  ['promote 1 --to prerelease --to=beta', '--to <feed>'],
  ['-c a.yaml status --config b.yaml', '-c, --config <file>'],
  ['init --registry http://127.0.0.1:1/ --registry', '--registry [url]'],
  ['rollback --feed public --otp 123456 --otp 654321', '--otp <code>'],
])('`%s` is bad usage, and its values are not printed', async (line, flag) => {
  const { code, json, output } = await shiplane([...line.split(' '), '--json'], { cwd: tempFolder() });
  expect([code, json.error.code]).toEqual([2, 'bad-usage']);
  expect(json.error.message).toContain(`'${flag}' takes one value`);
  expect(output).not.toMatch(/123456|654321/);
});
