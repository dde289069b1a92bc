import { createInvocation } from '../../../src/core/invocation.js';
import { applyRule } from '../../../src/packages/checks/apply-rule.js';
import { LINT_RULES } from '../../../src/packages/checks/lint/list.js';
import { toCheckedPackage } from '../../../src/packages/checks/readers/contents.js';
import { refuseBrokenPackages } from '../../../src/packages/checks/refuse.js';
import type { Package } from '../../../src/packages/read.js';

/** Throws what `build` and `import` would, and otherwise gives the lint findings that need no code to be read. */
export async function checkNewPackages(packages: Package[], env = {}): Promise<string[]> {
  await refuseBrokenPackages(packages, createInvocation({ env }));
  const messages: string[] = [];
  for (const after of packages.map(toCheckedPackage))
    for (const rule of LINT_RULES)
      if (!rule.readsCode)
        for (const { message } of await applyRule(rule, { after }, { siblings: new Map() }))
          messages.push(`${after.name} ${message}`);
  return messages;
}
