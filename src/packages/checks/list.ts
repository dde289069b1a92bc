import { BREAKING_RULES } from './breaking/list.js';
import { bundledInstallScriptRule } from './bundled-install-script.js';
import { dependencyInstallScriptRule } from './dependency-install-script.js';
import { installScriptRule } from './install-script.js';
import { LINT_RULES } from './lint/list.js';
import type { Rule } from './rule.js';
import { sizeRule } from './size.js';

/** Raise it with any change to what the rules find, so that builds which an earlier Shiplane checked are checked again. */
export const RULES_REVISION = 1;

/** Every rule, most serious first. Each has a row in docs/check-rules.md. */
export const RULES: readonly Rule[] = [
  ...BREAKING_RULES,
  installScriptRule,
  dependencyInstallScriptRule,
  bundledInstallScriptRule,
  ...LINT_RULES,
  sizeRule,
];
