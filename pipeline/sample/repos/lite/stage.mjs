import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeBuild, stage } from '../../build/packaging.mjs';

const here = import.meta.dirname;

/** Assembles the community packages under `into`. Both editions call this, so both get the same bytes. */
export function stageCommunity(into, { debug }) {
  const core = stage(join(here, 'packages/core'), into);
  cpSync(join(here, 'vendor/stable-json/stable-json.js'), join(core, 'vendor/stable-json.js'));
  const build = JSON.stringify({ ...describeBuild('lite'), debug });
  writeFileSync(join(core, 'lib/build.js'), `export const build = Object.freeze(${build});\n`);
  return [core, stage(join(here, 'packages/sync'), into)];
}
