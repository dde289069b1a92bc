import type { Rule } from '../rule.js';
import { alteredDependencyRule } from './altered-dependency.js';
import { brokenCommandRule } from './broken-command.js';
import { conditionOrderRule } from './condition-order.js';
import { missingImportRule } from './missing-import.js';
import { nonRegistryDependencyRule } from './non-registry-dependency.js';
import { publintRule } from './publint.js';
import { publishConfigRule } from './publish-config.js';
import { typescriptEntryPointRule } from './typescript-entry-point.js';
import { undeclaredImportRule } from './undeclared-import.js';
import { wrongLibcRule } from './wrong-libc.js';
import { wrongTypesRule } from './wrong-types.js';

export const LINT_RULES: readonly Rule[] = [
  nonRegistryDependencyRule,
  wrongLibcRule,
  publishConfigRule,
  typescriptEntryPointRule,
  missingImportRule,
  undeclaredImportRule,
  brokenCommandRule,
  conditionOrderRule,
  publintRule,
  wrongTypesRule,
  alteredDependencyRule,
];
