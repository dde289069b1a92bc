import type { Rule } from '../rule.js';

export const BREAKING_RULES: readonly Rule[] = [];
