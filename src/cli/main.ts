#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import module from 'node:module';
import { CommanderError } from 'commander';
import { escapeForLog } from '../github/actions/commands.js';
import { createProgram } from './program.js';

// From Node 22 on, what is loaded after this starts from compiled code.
(module as { enableCompileCache?(): void }).enableCompileCache?.();

// A reader that has seen enough, such as `head`, must not stop a release halfway.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

/** The flags that every command takes may also come before its name. */
function moveCommandNameFirst(args: string[]): string[] {
  let name = 0;
  while (/^(-c|--config(=.*)?|--json|--verbose)$/.test(args[name] ?? ''))
    name += /^(-c|--config)$/.test(args[name] ?? '') ? 2 : 1;
  return [...args.slice(name, name + 1), ...args.slice(0, name), ...args.slice(name + 1)];
}

const args = moveCommandNameFirst(process.argv.slice(2));
const { version } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
try {
  await createProgram(version).parseAsync(args.length > 0 ? args : ['--help'], { from: 'user' });
} catch (error) {
  if (!(error instanceof CommanderError)) throw error;
  if (error.exitCode !== 0) {
    const hint = `See \`shiplane ${error.code === 'commander.unknownCommand' || args[0]?.startsWith('-') ? '' : `${args[0]} `}--help\`.`;
    const failure = { code: 'bad-usage', message: error.message.replace(/^error: /, ''), hint };
    process.stderr.write(escapeForLog(process.env, `${hint}\n`));
    if (args.includes('--json'))
      process.stdout.write(escapeForLog(process.env, `${JSON.stringify({ error: failure }, null, 2)}\n`, 'json'));
    process.exitCode = 2;
  }
}
