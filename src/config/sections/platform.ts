import * as z from 'zod';
import { didYouMean } from '../../text.js';
import { shellCommand, text, variables } from '../values.js';

const SYSTEMS = {
  linux: /^(linux|ubuntu(-.+)?|debian)$/,
  darwin: /^(darwin|mac|osx|mac ?os ?x?|macos-.+)$/,
  win32: /^(win|win32|win64|windows(-.+)?)$/,
  freebsd: /^freebsd$/,
  openbsd: /^openbsd$/,
  sunos: /^(sunos|solaris)$/,
  aix: /^aix$/,
};

const PROCESSORS = {
  x64: /^(x64|x86[-_]64|amd64)$/,
  arm64: /^(arm64|aarch64)$/,
  ia32: /^(ia32|x86|i[36]86)$/,
  arm: /^(arm|armv7l?|armhf)$/,
  ppc64: /^ppc64(le)?$/,
  s390x: /^s390x$/,
  riscv64: /^riscv64$/,
  loong64: /^loong(arch)?64$/,
};

/** Node's name for what a user wrote. */
function nodeName(spellings: Record<string, RegExp>, written: string): string | undefined {
  return Object.entries(spellings).find(([, pattern]) => pattern.test(written.toLowerCase()))?.[0];
}

function spelledAsOneOf(spellings: Record<string, RegExp>): z.ZodString {
  return text.refine((written) => nodeName(spellings, written) !== undefined, {
    error: ({ input }) => `cannot be "${input}". ${didYouMean(String(input), Object.keys(spellings))}`,
  });
}

export const os = spelledAsOneOf(SYSTEMS);
export const arch = spelledAsOneOf(PROCESSORS);

export const runtime = text.refine(
  (written) =>
    /[/\\]/.test(written) || /^([a-z][\w.+-]*|(node|bun|deno)@(latest|[\^~<>=v]*\d[\w.*^~<>=| -]*))$/i.test(written),
  'must be node, bun or deno with a version, such as node@22; or chromium; or the name or path of a program',
);

export const runsOn = z.union([text, z.array(text)]);

export const platformKeys = {
  runtime: runtime
    .optional()
    .describe("node@22, bun@1 or deno@2 (from npm), chromium, or a program. Default: this machine's Node."),
  os: os.optional().describe('linux, darwin or win32. Default: any.'),
  arch: arch.optional().describe('x64 or arm64. Default: any.'),
  runsOn: runsOn.optional().describe('Its GitHub Actions runner.'),
  env: variables.describe('Variables for every command on this platform.'),
  run: z
    .strictObject({
      source: shellCommand.optional(),
      package: shellCommand.optional(),
      coverage: shellCommand.optional(),
    })
    .prefault({})
    .describe('Commands that replace those under `unit` on this platform.'),
};

export const platform = z.strictObject(platformKeys);

export type WrittenPlatform = z.output<typeof platform>;

/** The label of a GitHub runner, such as `ubuntu-latest`, names a system and also says where to run. */
export function isRunnerLabel(os: string): boolean {
  return os.includes('-');
}

export function systemName(written: string): string {
  return nodeName(SYSTEMS, written) ?? written;
}

export function processorName(written: string): string {
  return nodeName(PROCESSORS, written) ?? written;
}

/** A platform with `os` and `arch` as Node spells them. */
export function normalizePlatform<Written extends WrittenPlatform>(written: Written): Written {
  const { os, arch, runsOn } = written;
  return {
    ...written,
    os: os && systemName(os),
    arch: arch && processorName(arch),
    runsOn: runsOn ?? (os && isRunnerLabel(os) ? os : undefined),
  };
}
