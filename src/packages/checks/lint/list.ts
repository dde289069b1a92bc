import type { Rule } from '../rule.js';
import { alteredDependencyRule } from './altered-dependency.js';
import { brokenCommandRule } from './broken-command.js';
import { conditionOrderRule } from './condition-order.js';
import { invalidExportsRule } from './invalid-exports.js';
import { missingBundledDependencyRule } from './missing-bundled-dependency.js';
import { missingEntryPointRule } from './missing-entry-point.js';
import { missingImportRule } from './missing-import.js';
import { missingPrebuildRule } from './missing-prebuild.js';
import { nonRegistryDependencyRule } from './non-registry-dependency.js';
import { packedPipelineFileRule } from './packed-pipeline-file.js';
import { packedSecretRule } from './packed-secret.js';
import { placeholderFileRule } from './placeholder-file.js';
import { privateDependencyRule } from './private-dependency.js';
import { publintRule } from './publint.js';
import { publishConfigRule } from './publish-config.js';
import { tooManyFilesRule } from './too-many-files.js';
import { typescriptEntryPointRule } from './typescript-entry-point.js';
import { undeclaredImportRule } from './undeclared-import.js';
import { wrongBinaryRule } from './wrong-binary.js';
import { wrongLibcRule } from './wrong-libc.js';
import { wrongPlatformRule } from './wrong-platform.js';
import { wrongTypesRule } from './wrong-types.js';

export const LINT_RULES: readonly Rule[] = [
  packedSecretRule,
  missingEntryPointRule,
  invalidExportsRule,
  wrongBinaryRule,
  placeholderFileRule,
  missingBundledDependencyRule,
  privateDependencyRule,
  nonRegistryDependencyRule,
  wrongPlatformRule,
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
  missingPrebuildRule,
  tooManyFilesRule,
  packedPipelineFileRule,
];
