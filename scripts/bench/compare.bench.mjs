// What the checks cost: `compare` alone, and a promotion with every check on.
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { create } from 'tar';
import { $ } from 'zx';
import { CLI, medians, seconds, startVerdaccio, withFolder } from './measure.mjs';

/** BENCH_PACKAGES=10 makes a quick trial of it. */
const SIZE = Number(process.env.BENCH_PACKAGES ?? 100);
/** BENCH_BASELINE=path/to/cli.js times another Shiplane, with no `checks` key, in place of this one with the checks off. */
const BASELINE = process.env.BENCH_BASELINE && resolve(process.env.BENCH_BASELINE);
const TOOLS = ['publint@0.3', '@arethetypeswrong/cli@0.18'];

export default function measure() {
  return withFolder(async (folder) => {
    const sh = $({ cwd: folder, quiet: true });
    await sh`npm init -y && npm install --ignore-scripts --no-audit ${TOOLS}`;
    return [
      await againstLinters(sh, 'with types', ['commander@12.0.0', 'commander@12.1.0']),
      await againstLinters(sh, 'without types', ['ms@2.1.2', 'ms@2.1.3']),
      await largePackage(sh),
      ...(await promotion(folder)),
    ];
  });
}

const download = async (sh, specifiers) => (await sh`npm pack --silent ${specifiers}`).lines();

/** Exit 1 after a report is each tool's way to say that it found something. */
async function finish(command) {
  const output = await command.nothrow();
  if (output.exitCode !== 0 && !(output.exitCode === 1 && output.stdout)) throw output;
}

async function againstLinters(sh, kind, specifiers) {
  const [earlier, later] = await download(sh, specifiers);
  const { shiplane, linters } = await medians(5, {
    shiplane: () => sh`${process.execPath} ${CLI} compare ${earlier} ${later}`,
    async linters() {
      await finish(sh`node_modules/.bin/publint ${later}`);
      await finish(sh`node_modules/.bin/attw ${later} --no-definitely-typed`);
    },
  });
  return {
    case: `\`compare\` a small package ${kind} (${specifiers[1]})`,
    measured: `${seconds(shiplane)}, against ${seconds(linters)} for \`publint\` and \`attw\``,
    target: 'no slower',
    met: shiplane <= linters,
  };
}

async function largePackage(sh) {
  const title = 'memory to `compare` rxjs 7.8.0 with 7.8.1';
  if (process.platform !== 'linux') return { case: title, measured: 'only on Linux' };
  const tarballs = await download(sh, ['rxjs@7.8.0', 'rxjs@7.8.1']);
  const command = sh`exec ${process.execPath} ${CLI} compare ${tarballs}`;
  const peaks = new Map();
  const ended = finish(command).then(() => true);
  while (!(await Promise.race([ended, sleep(10)]))) await notePeaks(command.pid, peaks);
  const total = Math.round([...peaks.values()].reduce((sum, peak) => sum + peak));
  return {
    case: title,
    measured: `${total} MB, as the sum of the peaks of its processes (${[...peaks.values()].map(Math.round).join(' + ')})`,
    target: 'under 1 GB',
    met: total < 1000,
  };
}

/** Notes the most MB that a process and each of its descendants has held, which the kernel keeps count of. */
async function notePeaks(root, peaks) {
  for (const pid of (await readdir('/proc')).map(Number).filter(Boolean)) {
    const status = await readFile(`/proc/${pid}/status`, 'utf8').catch(() => '');
    const field = (name) => Number(new RegExp(`^${name}:\\s+(\\d+)`, 'm').exec(status)?.[1]);
    if ((pid === root || peaks.has(field('PPid'))) && field('VmHWM')) peaks.set(pid, (field('VmHWM') * 1024) / 1e6);
  }
}

async function promotion(folder) {
  const server = await startVerdaccio(join(folder, 'registry'));
  const url = `http://127.0.0.1:${server.address().port}/`;
  const npmrc = join(folder, 'npmrc');
  await writeFile(npmrc, `registry=${url}\n${url.replace('http:', '')}:_authToken=anyone\n`);
  const env = { ...process.env, npm_config_userconfig: npmrc, XDG_CACHE_HOME: join(folder, 'cache') };
  const all = (level) => ({ breaking: level, lint: level, installScripts: level, size: level });

  /** Two cases for `medians`: the import of a project's second release, and then its promotion. */
  const release = (name, cli, atImport, atPromotion) => {
    let project;
    return {
      [`${name}Import`]: {
        async prepare(round) {
          const scope = `${name.toLowerCase()}-${round}`;
          project = createProject({ cwd: join(folder, scope), env, quiet: true }, cli, scope, url);
          await project.prepare('1.0.0', atImport && all('off'));
          await project.import();
          await project.promote();
          await project.prepare('1.0.1', atImport);
        },
        run: () => project.import(),
      },
      [name]: { prepare: () => project.configure(atPromotion), run: () => project.promote() },
    };
  };

  try {
    const times = await medians(3, {
      ...(BASELINE ? release('baseline', BASELINE) : release('baseline', CLI, all('off'), all('off'))),
      ...release('stored', CLI, all('error'), all('error')),
      ...release('unchecked', CLI, all('off'), all('error')),
    });
    const baseline = BASELINE ? 'for the other Shiplane' : 'with the checks off';
    const against = (ms, base) => `${seconds(ms)}, against ${seconds(base)} ${baseline}: ${(ms / base).toFixed(2)}×`;
    const row = (how, ms) => ({
      case: `promote ${SIZE} typed packages to public, ${how}`,
      measured: against(ms, times.baseline),
      target: 'at most 2×',
      met: ms <= 2 * times.baseline,
    });
    const added = seconds(times.storedImport - times.baselineImport);
    return [
      row('with the findings that `import` stored', times.stored),
      row('checking them all itself', times.unchecked),
      {
        case: `\`import\` those ${SIZE} with the checks on`,
        measured: `${against(times.storedImport, times.baselineImport)}, or ${added} more`,
      },
    ];
  } finally {
    server.close().closeAllConnections();
  }
}

function createProject(options, cli, scope, url) {
  const feeds = { internal: { url }, public: { url, requires: [] } };
  let version;
  let tarballs;
  const configure = (checks) =>
    writeFile(join(options.cwd, 'shiplane.yaml'), JSON.stringify({ product: 'bench', version, feeds, checks }));
  return {
    configure,
    async prepare(next, checks) {
      version = next;
      tarballs = [];
      for (let index = 0; index < SIZE; index++) tarballs.push(await pack(options.cwd, scope, index, version));
      await configure(checks);
    },
    import: () => $(options)`${process.execPath} ${cli} import ${tarballs}`,
    promote: () => $(options)`${process.execPath} ${cli} promote latest --to public --yes`,
  };
}

/** Code and types differ between packages and between versions, so that no reading can stand for another. */
async function pack(cwd, scope, index, version) {
  const added = `since${version.replaceAll('.', '_')}`;
  const functions = [...new Set(['since1_0_0', added, `only${index}`])];
  const files = {
    'package.json': JSON.stringify({
      name: `@${scope}/p${index}`,
      version,
      license: 'MIT',
      type: 'module',
      exports: { types: './index.d.ts', default: './index.js' },
    }),
    'index.js': functions.map((name) => `export function ${name}(options) {\n  return options.size;\n}\n`).join(''),
    'index.d.ts': [
      'export interface Options {\n  size: number;\n}\n',
      ...functions.map((name) => `export function ${name}(options: Options): number;\n`),
    ].join(''),
    'README.md': `# p${index}\n`,
  };
  await mkdir(join(cwd, 'package'), { recursive: true });
  for (const [path, content] of Object.entries(files)) await writeFile(join(cwd, 'package', path), content);
  const file = `p${index}-${version}.tgz`;
  await create({ cwd, file: join(cwd, file), gzip: true }, ['package']);
  return file;
}
