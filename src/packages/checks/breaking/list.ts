import type { Rule } from '../rule.js';
import { changedSignatureRule } from './changed-signature.js';
import { lostBinRule } from './lost-bin.js';
import { lostConditionRule } from './lost-condition.js';
import { lostDeclarationRule } from './lost-declaration.js';
import { lostExportRule } from './lost-export.js';
import { lostLoaderRule } from './lost-loader.js';
import { lostSubpathRule } from './lost-subpath.js';
import { lostTypesRule } from './lost-types.js';
import { narrowerEnginesRule } from './narrower-engines.js';
import { narrowerPeerRule } from './narrower-peer.js';
import { narrowerPlatformsRule } from './narrower-platforms.js';
import { reexportedMajorRule } from './reexported-major.js';

export const BREAKING_RULES: readonly Rule[] = [
  lostSubpathRule,
  lostLoaderRule,
  lostConditionRule,
  lostExportRule,
  lostBinRule,
  narrowerEnginesRule,
  narrowerPlatformsRule,
  narrowerPeerRule,
  lostTypesRule,
  lostDeclarationRule,
  reexportedMajorRule,
  changedSignatureRule,
];
