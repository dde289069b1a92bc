import type { Rule } from '../rule.js';
import { changedSignatureRule } from './changed-signature.js';
import { lostDeclarationRule } from './lost-declaration.js';
import { lostTypesRule } from './lost-types.js';

export const BREAKING_RULES: readonly Rule[] = [lostTypesRule, lostDeclarationRule, changedSignatureRule];
