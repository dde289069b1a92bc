import type { PackageManager } from '../../exec/recipe/package-manager.js';
import type { Project, SourcePackage } from '../../exec/recipe/workspaces.js';
import { shellWord } from '../../text.js';

type Script = 'build' | 'test';

/** `npm init` writes a test script that only prints and fails. One that only prints and passes tests nothing either. */
function hasRealScript({ manifest }: SourcePackage, script: Script): boolean {
  const command = manifest.scripts?.[script];
  if (typeof command !== 'string') return false;
  const parts = command.replace(/"[^"]*"|'[^']*'/g, '""').split(/&&|\|\||[;|\n]/);
  return parts.some((part) => !/^\s*((echo|exit|true|false|:)(\s[^>]*)?)?$/.test(part));
}

/** The commands that build a project and run its tests, or none if it has no tests. */
export function testCommands(project: Project, manager: PackageManager): string[] {
  const tests = commandsFor(project, manager, 'test');
  return tests.length > 0 ? [...commandsFor(project, manager, 'build'), ...tests] : [];
}

/** As in the default build, the root's script stands for the whole workspace. */
function commandsFor({ root, members }: Project, manager: PackageManager, script: Script): string[] {
  if (hasRealScript(root, script)) return [`${manager.name} run ${script}`];
  const real = members.filter((member) => hasRealScript(member, script));
  if (real.length === 0) return [];
  const withScript = members.filter(({ manifest }) => manifest.scripts?.[script] !== undefined);
  // One command for all also takes in the packages that are added later, but it would run a placeholder too.
  const forAll = withScript.length === real.length && commandForAll(manager, script, real.length === members.length);
  return forAll ? [forAll] : real.map(({ manifest }) => commandForOne(manager, script, shellWord(manifest.name ?? '')));
}

/** npm and Yarn 1 are not trusted with the order of a build, and Yarn 1 stops at a package that lacks the script. */
function commandForAll({ kind }: PackageManager, script: Script, allHaveIt: boolean): string | undefined {
  switch (kind) {
    case 'npm':
      return script === 'test' ? 'npm run test --workspaces --if-present' : undefined;
    case 'yarn':
      return script === 'test' && allHaveIt ? 'yarn workspaces run test' : undefined;
    case 'pnpm':
      return `pnpm --recursive --if-present run ${script}`;
    case 'berry':
    case 'bun':
      return undefined;
  }
}

function commandForOne({ name }: PackageManager, script: Script, member: string): string {
  switch (name) {
    case 'npm':
      return `npm run ${script} --workspace ${member}`;
    case 'yarn':
      return `yarn workspace ${member} run ${script}`;
    case 'pnpm':
      return `pnpm --filter ${member} run ${script}`;
    case 'bun':
      return `bun run --filter ${member} ${script}`;
  }
}
