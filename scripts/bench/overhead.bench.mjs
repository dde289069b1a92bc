// Shiplane's own time: to print its help, and for a whole run whose commands do nothing.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { $ } from 'zx';
import { CLI, medians, seconds, withFolder } from './measure.mjs';

const node = (args, cwd, env) => $({ quiet: true, cwd, env })`exec ${process.execPath} ${args}`;

async function help() {
  const { bare, help } = await medians(31, { bare: () => node(['-e', '0']), help: () => node([CLI, '--help']) });
  const measured = `${(help / bare).toFixed(2)}× (${seconds(help)} against ${seconds(bare)})`;
  return { case: '`--help` against `node -e 0`', measured, target: 'at most 1.5×', met: help / bare <= 1.5 };
}

/** A new commit, then `run`: scrape, build, two embedded feeds, and a unit test on each of `cells` platforms. */
function emptyRun(cells) {
  return withFolder(async (folder) => {
    const cwd = join(folder, 'product');
    const env = { ...process.env, XDG_CACHE_HOME: join(folder, 'cache') };
    const pipeline = {
      product: 'empty',
      version: '1.0.0',
      editions: { ce: { run: 'tar czf "$SHIPLANE_OUT/empty.tgz" package' } },
      platforms: Object.fromEntries(Array.from({ length: cells }, (_, index) => [`p${index}`, {}])),
      unit: { source: { run: 'true' } },
    };
    await mkdir(join(cwd, 'package'), { recursive: true });
    await writeFile(join(cwd, 'shiplane.yaml'), JSON.stringify(pipeline));
    await writeFile(join(cwd, 'package/package.json'), '{ "name": "empty", "version": "0.0.0" }');
    const prepare = async (round) => {
      await writeFile(join(cwd, 'round'), String(round));
      await $({
        quiet: true,
        cwd,
      })`git init -q && git add -A && git -c user.name=Bench -c user.email=bench@example.com commit -qm Round`;
    };
    const { run } = await medians(5, { run: { prepare, run: () => node([CLI, 'run'], cwd, env) } });
    return {
      case: `\`run\` of commands that do nothing, ${cells} cell${cells > 1 ? 's' : ''}`,
      measured: seconds(run),
    };
  });
}

export default async function measure() {
  return [await help(), await emptyRun(1), await emptyRun(6), await emptyRun(60)];
}
