import { posix } from 'node:path';
import { hasInstallScript } from '../../entry-points.js';
import { resolveBins } from '../../metadata.js';
import { SCRIPT, TYPESCRIPT } from '../readers/file-kinds.js';
import { readDeclaredFormat } from '../readers/subpaths.js';
import type { CodeRule, PackageCode, Problem } from '../rule.js';
import { readCodeImports } from './imports/read-imports.js';
import { findNodesWithoutModules } from './module-format.js';

const FOR_WINDOWS = /\.(exe|cmd|bat|ps1)$/i;

export const brokenCommandRule: CodeRule = {
  name: 'broken-command',
  check: 'lint',
  readsCode: true,
  async inspect(pkg) {
    const problems: Problem[] = [];
    for (const [command, file] of Object.entries(resolveBins(pkg))) {
      const bytes = pkg.contents.get(file);
      if (!bytes || FOR_WINDOWS.test(file) || pkg.entries.some(({ path, binary }) => binary && path === file)) continue;
      const flaw = checkFirstLine(pkg, file, bytes) ?? (await checkSyntax(pkg, file));
      if (!flaw) continue;
      const problem = `has a command that ${flaw.atMost ? 'may not' : 'cannot'} start, ${command}: ${file} ${flaw.problem}`;
      problems.push({ ...flaw, problem, key: `${command} ${flaw.key}` });
    }
    return problems;
  },
};

function checkFirstLine({ packageJson, files }: PackageCode, file: string, bytes: Buffer): Problem | undefined {
  const [line = ''] = bytes.toString('utf8', 0, 1024).split('\n');
  if (line.startsWith('\ufeff#!')) return { key: 'mark', problem: 'has a byte-order mark before its #! line' };
  if (!line.startsWith('#!')) {
    // An install script may put a compiled program in the place of a stub, and a shell runs its own scripts as they are.
    const isStub = !SCRIPT.test(file) && !TYPESCRIPT.test(file) && hasInstallScript(packageJson, files);
    if (isStub || line.includes('\0')) return undefined;
    const problem = 'does not begin with a #! line, such as #!/usr/bin/env node';
    return { key: 'line', problem, atMost: file.endsWith('.sh') ? 'warn' : undefined };
  }
  const [interpreter = '', ...words] = line.slice(2).trim().split(/\s+/);
  if (!/^\/(usr\/)?bin\/(?!(node(js)?|bun|deno)$)[^/]+$/.test(interpreter))
    return { key: 'path', problem: `asks for ${interpreter}, which users may not have there. Use #!/usr/bin/env` };
  if (posix.basename(interpreter) === 'env' && words.length > 1 && !words[0]?.startsWith('-'))
    return { key: 'words', problem: `gives env "${words.join(' ')}", which Linux takes for one name. Use env -S` };
  if (line.endsWith('\r'))
    return { key: 'crlf', problem: 'has a CRLF after its #! line, which npm mends on install and Yarn 1 does not' };
  return undefined;
}

async function checkSyntax(pkg: PackageCode, file: string): Promise<Problem | undefined> {
  const text = pkg.readText(file) ?? '';
  // An option may bring a loader, which has rules of its own.
  if (!/^#!\s*\S+\s+(-S\s+)?node\s*\n/.test(text)) return undefined;
  if (TYPESCRIPT.test(file))
    return { key: 'typescript', problem: 'is TypeScript, which Node does not run from node_modules' };
  const code = await readCodeImports(text);
  if (!code) return undefined;
  if (!code.hasModuleSyntax) {
    const fails = code.imports.some(({ need }) => need === 'always') && readDeclaredFormat(pkg, file) === 'module';
    if (!fails || text.includes('createRequire')) return undefined;
    return { key: 'format', problem: 'calls require, but Node takes it for an ES module' };
  }
  const failing = findNodesWithoutModules(pkg, file);
  if (failing === 'none') return undefined;
  if (failing === 'all') return { key: 'format', problem: 'is an ES module, but Node takes it for CommonJS' };
  const problem = 'is an ES module without "type": "module", which Node before 20.19 and 22.7 takes for CommonJS';
  return { key: 'type', problem, atMost: 'warn' };
}
