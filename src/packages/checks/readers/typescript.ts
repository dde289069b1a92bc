import { createRequire } from 'node:module';
import type ts from 'typescript';
import { loadTool } from '../tools.js';

export type TypeScript = typeof ts;

/**
 * The compiler that are-the-types-wrong brings, so that users install and load only one. It is older than the one whose
 * types describe it here: take enums such as `SyntaxKind` from what this returns.
 */
export function loadTypeScript(): Promise<TypeScript> {
  return loadTool('TypeScript', async () => {
    const owner = createRequire(import.meta.url).resolve('@arethetypeswrong/core/package.json');
    return createRequire(owner)('typescript') as TypeScript;
  });
}
