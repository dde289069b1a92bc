import { randomFrom } from '../random.mjs';

const isNamedExport = (name) => /^[\w$]+$/.test(name) && !['default', 'prototype', '__esModule'].includes(name);

/** A leading underscore says that a name is private, unless all have one, as in tslib. */
function gather(...lists) {
  const names = [...new Set(lists.flatMap((list) => list ?? []))].filter(isNamedExport).sort();
  const plain = names.filter((name) => !name.startsWith('_'));
  return plain.length > 0 ? plain : names;
}

/**
 * The name to remove, by a seeded choice from `listExports`, or nothing if there is none.
 * One package in three that has both code and types keeps its declarations, as when those are written by hand.
 */
export function chooseRemoval(name, exported) {
  const random = randomFrom(name);
  const loaded = gather(exported.require, exported.import);
  const declared = gather(exported.requireTypes, exported.importTypes);
  const keepsTypes = random.chance(1 / 3) && loaded.length > 0 && declared.length > 0;
  const lost = random.pick(keepsTypes ? loaded : gather(loaded, declared));
  return lost && { lost, fromCode: loaded.includes(lost), fromTypes: !keepsTypes && declared.includes(lost) };
}
