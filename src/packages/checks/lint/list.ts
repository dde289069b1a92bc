import type { Rule } from '../rule.js';

export const LINT_RULES: readonly Rule[] = [];
