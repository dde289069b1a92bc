import { symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { ensureBootId } from '../../src/core/process-id.js';
import { quoteForCmd, toBatchFile } from '../../src/process/batch.js';
import { excludeFromPathConversion } from '../../src/process/shells.js';
import { tempFolder } from '../support/files/folders.js';
import { testPipeline } from '../support/rig.js';
import { runScript } from '../support/services/commands.js';

test('a script is a file, so it may be longer than any command line, and keeps its backslashes', async () => {
  const { output } = await runScript(`: ${'x'.repeat(3e6)}\nprintf %s 'C:\\\\a\\b'`);
  expect(output).toBe('C:\\\\a\\b');
});

test('a program needs no shell, and a script says which one it lacks', async () => {
  const PATH = tempFolder();
  symlinkSync(process.execPath, join(PATH, 'node'));
  vi.stubEnv('PATH', PATH);
  try {
    const ran = await runScript(['node', '-e', 'console.log(process.argv[1]); process.exitCode = 3', '$a "b"']);
    expect(ran).toEqual({ result: { outcome: 'failed', code: 3 }, output: '$a "b"\n' });
    expect(await runScript(['nosuch'])).toEqual({
      result: { outcome: 'failed', code: 127 },
      output: 'nosuch: command not found\n',
    });
    expect((await runScript('true')).result).toMatchObject({ thrown: { code: 'no-bash' } });
    expect((await runScript('true', { shell: 'pwsh' })).result).toMatchObject({ thrown: { code: 'no-shell' } });
  } finally {
    vi.unstubAllEnvs();
  }
});

test('cmd makes a platform a Windows one, and is refused on another system', async () => {
  const open = (platforms) => testPipeline({ product: 'p', version: '1.0.0', platforms });
  const { config } = await open({ a: { shell: 'cmd' }, matrix: { os: ['windows'], shell: ['pwsh', 'cmd'] } });
  expect(config.platforms.map(({ name, os, shell }) => `${name} ${os} ${shell}`)).toEqual([
    'a win32 cmd',
    'windows-pwsh win32 pwsh',
    'windows-cmd win32 cmd',
  ]);
  await expect(open({ a: { os: 'linux', shell: 'cmd' } })).rejects.toThrow(/cmd runs only on Windows/);
  await expect(open({ a: { shell: 'powershell' } })).rejects.toThrow(/pwsh/);
});

describe('a cmd script', () => {
  const linesOf = (script) =>
    toBatchFile(script, (command) => command === 'node')
      .split('\r\n')
      .slice(1, -5);

  test.each([
    ['npm ci && npm test 2>&1', 'call npm ci && call npm test 2>&1'],
    ['npm test || exit /b 1', 'call npm test || exit /b 1'],
    ['if not exist "a b" (npm ci) else npm test', 'if not exist "a b" (call npm ci) else call npm test'],
    ['if "%A%"=="b c" @"my tool" x', 'if "%A%"=="b c" @call "my tool" x'],
    ['for %%f in (a b) do tsc %%f', 'for %%f in (a b) do call tsc %%f'],
    ['  ) else npm test', '  ) else call npm test'],
    ['node a.js "x && npm" ^& npm', undefined],
    ['call vcvars64.bat & cd.. & echo.(npm)', undefined],
    ['2>nul del a', undefined],
    ['rem a & npm', undefined],
  ])('has `call` before each command that may be a batch file: %s', (line, expected = line) => {
    expect(linesOf(line)[0]).toBe(expected);
  });

  test('is checked after each whole line, unless it tests the code itself', () => {
    const script = 'node a ^\n  b\nfor %%f in (\n  x\n) do (\n  node c\n)\nnode d\nif errorlevel 8 exit /b 1';
    const marked = linesOf(script)
      .join('\n')
      .replace(/\nif errorlevel 1 goto.*\n.*/g, ' ✓');
    expect(marked).toBe(
      'node a ^\n  b ✓\nfor %%f in (\n  x\n) do (\n  node c ✓\n) ✓\nnode d\nif errorlevel 8 exit /b 1 ✓',
    );
  });

  test('has its words quoted', () => {
    expect(['a=b', 'C:\\a b\\', 'a&"b', ''].map(quoteForCmd)).toEqual(['a=b', '"C:\\a b\\\\"', '"a&""b"', '""']);
  });
});

test('Git Bash is told to leave values alone that look like Unix paths', () => {
  const env = { TOKEN: '/Ab+cd/efgh', BASE: '/', Path: 'C:/bin', PLAIN: 'x', MSYS2_ARG_CONV_EXCL: '--own' };
  expect(excludeFromPathConversion(env)).toEqual({
    MSYS2_ENV_CONV_EXCL: 'TOKEN=;BASE=;MSYS2_',
    MSYS2_ARG_CONV_EXCL: '--own;/Ab+cd/efgh',
  });
});

test('machines of one name have different boot ids, even if their image holds one', () => {
  const machines = [1, 2].map(() => tempFolder({ 'shiplane-boot-id': 'from the image' }));
  for (const folder of machines) utimesSync(join(folder, 'shiplane-boot-id'), 1000, 1000);
  const ids = machines.map(ensureBootId);
  expect(new Set([...ids, 'from the image']).size).toBe(3);
  expect(machines.map(ensureBootId)).toEqual(ids);
});
