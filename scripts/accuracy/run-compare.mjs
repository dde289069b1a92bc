import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { $ } from 'zx';
import { CACHE, cachedResult, hash } from './cache.mjs';

const DIST = fileURLToPath(new URL('../../dist', import.meta.url));
const scripts = readdirSync(DIST, { recursive: true }).filter((file) => file.endsWith('.js'));
/** A result is kept for as long as Shiplane's code is the same. */
const BUILD = hash(scripts.sort().map((file) => readFileSync(join(DIST, file), 'utf8')));

/** Every finding of `shiplane compare` on two tarballs. */
export function runCompare(earlier, later) {
  return cachedResult(['compare', BUILD, earlier, later], async () => {
    const args = [join(DIST, 'cli.js'), 'compare', earlier, later, '--json'];
    const { exitCode, stdout, stderr } = await $({
      cwd: CACHE,
      quiet: true,
      nothrow: true,
    })`${process.execPath} ${args}`;
    const { findings } = exitCode === 0 || exitCode === 1 ? JSON.parse(stdout) : {};
    if (!findings) throw new Error(`compare ${earlier} ${later} ended with ${exitCode}:\n${stderr}`);
    return findings;
  });
}

export const isBreak = ({ check, level }) => check === 'breaking' && level === 'error';
