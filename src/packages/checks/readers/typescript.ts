import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type ts from 'typescript';
import { loadTool } from '../tools.js';

export type TypeScript = typeof ts;

/**
 * The compiler that are-the-types-wrong brings, so that users install and load only one. It is older than the one whose
 * types describe it here: take enums such as `SyntaxKind` from what this returns.
 */
export function loadTypeScript(): Promise<TypeScript> {
  return loadTool('TypeScript', async () => createRequire(import.meta.url)(findCompiler()) as TypeScript);
}

let standardGlobals: Set<string> | undefined;

/** The names that the compiler's own libraries declare, such as `Promise` and `Window`. */
export function readStandardGlobals(): ReadonlySet<string> {
  if (standardGlobals) return standardGlobals;
  const folder = dirname(findCompiler());
  const names = readdirSync(folder)
    .filter((file) => /^lib\..*\.d\.ts$/.test(file))
    .flatMap(
      (file) => readFileSync(join(folder, file), 'utf8').match(/(?<=^(interface|type|declare \w+) )\w+/gm) ?? [],
    );
  standardGlobals = new Set(names);
  return standardGlobals;
}

export function findCompiler(): string {
  const owner = createRequire(import.meta.url).resolve('@arethetypeswrong/core/package.json');
  return createRequire(owner).resolve('typescript');
}
