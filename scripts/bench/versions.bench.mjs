// What choosing versions costs on a long history, and on a maintenance line under thousands of higher releases.
import { once } from 'node:events';
import { mkdir, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { $ } from 'zx';
import { CLI, medians, peakMemory, seconds, withFolder } from './measure.mjs';

const PACKAGES = 100;
const COMMITS = 20_000;
const VERSIONS = 5000;

/** Makes a repository from steps such as `{ message, files, tag }`, and gives the id of each commit on main. */
async function makeRepository(cwd, steps) {
  const data = (text) => `data ${Buffer.byteLength(text)}\n${text}\n`;
  const commands = steps.map(({ message, files, tags = [] }, index) => [
    `commit refs/heads/main\nmark :${index + 1}\ncommitter Bench <bench@example.com> ${1.7e9 + index} +0000\n`,
    data(message),
    ...Object.entries(files).map(([path, text]) => `M 100644 inline ${path}\n${data(text)}`),
    ...tags.map((tag) => `reset refs/tags/${tag}\nfrom :${index + 1}\n\n`),
  ]);
  await mkdir(cwd);
  await $({ cwd })`git init -q -b main`;
  await $({ cwd, input: commands.flat().join('') })`git fast-import --quiet && git reset -q --hard`;
  return (await $({ cwd })`git rev-list --reverse main`).lines();
}

/** A first scrape, which must print `expected`. */
function firstScrape(cwd, expected) {
  const options = { cwd, env: { ...process.env, XDG_CACHE_HOME: `${cwd}.cache` }, quiet: true };
  const prepare = () => rm(join(cwd, '.shiplane'), { recursive: true, force: true });
  async function run() {
    const { stdall } = await $(options)`${process.execPath} ${CLI} scrape`;
    if (!stdall.includes(expected)) throw new Error(`The scrape did not give ${expected}:\n${stdall}`);
  }
  return { prepare, run, options };
}

async function measureHistory(folder) {
  const names = Array.from({ length: PACKAGES }, (_, index) => `bench-${index}`);
  const files = {
    'package.json': JSON.stringify({ private: true, workspaces: ['packages/*'] }),
    'shiplane.yaml': JSON.stringify({ product: 'bench', versions: { mode: 'independent', bump: 'commits' } }),
  };
  for (const name of names) files[`packages/${name}/package.json`] = JSON.stringify({ name, version: '1.0.0' });
  const change = (message, name, text) => ({ message, files: { [`packages/${name}/index.js`]: text } });
  const fixes = Array.from({ length: COMMITS }, (_, n) => change(`fix: number ${n}`, names[n % PACKAGES], `// ${n}`));
  const releases = {
    together: [{ message: 'First', files, tags: names.map((name) => `${name}@1.0.0`) }],
    apart: [
      { message: 'First', files },
      ...names.map((name) => ({ ...change('chore: release', name, ''), tags: [`${name}@1.0.0`] })),
    ],
  };
  const cases = {};
  for (const [name, steps] of Object.entries(releases)) {
    await makeRepository(join(folder, name), [...steps, ...fixes]);
    cases[name] = firstScrape(join(folder, name), 'bench-99  1.0.0 → 1.0.1');
  }
  const { together, apart } = await medians(3, cases);
  await cases.apart.prepare();
  const memory = await peakMemory(['scrape'], cases.apart.options);
  return {
    case: '100 packages, each last released at its own commit, and 20,000 commits since',
    measured: `${(apart / together).toFixed(2)}× (${seconds(apart)} against ${seconds(together)} from one commit), in ${memory} MB`,
    target: 'at most 1.5×, under 400 MB',
    met: apart / together <= 1.5 && memory < 400,
  };
}

/** Each commit on main was released, and the registry names it as `gitHead`. Two branches leave main at 1.0.0. */
async function measureMaintenanceLine(folder) {
  let packument;
  const registry = createServer((_, response) => response.setHeader('content-type', 'application/json').end(packument));
  await once(registry.listen(0, '127.0.0.1'), 'listening');
  try {
    const url = `http://127.0.0.1:${registry.address().port}/`;
    const files = {
      'package.json': JSON.stringify({ name: 'bench', version: '0.0.0-development' }),
      'shiplane.yaml': JSON.stringify({ product: 'bench', versions: { bump: 'commits' }, feeds: { public: { url } } }),
    };
    const features = Array.from({ length: VERSIONS }, (_, n) => ({ message: 'feat: more', files: { 'a.js': `${n}` } }));
    const cases = {};
    for (const [name, branch] of Object.entries({ main: 'main', numbered: 'release/1.0', named: 'lts' })) {
      const cwd = join(folder, name);
      const commits = await makeRepository(cwd, [{ message: 'First', files }, ...features]);
      const versions = commits.map((gitHead, n) => [
        `1.${n}.0`,
        { name: 'bench', version: `1.${n}.0`, gitHead, dist: {} },
      ]);
      packument = JSON.stringify({ name: 'bench', versions: Object.fromEntries(versions), 'dist-tags': {} });
      if (branch !== 'main') await $({ cwd })`git switch -q -c ${branch} ${commits[0]}`;
      await $({ cwd })`git -c user.name=Bench -c user.email=bench@example.com commit -q --allow-empty -m 'fix: mend'`;
      cases[name] = firstScrape(cwd, branch === 'main' ? `→ 1.${VERSIONS}.1` : '1.0.0 → 1.0.1');
    }
    const { main, numbered, named } = await medians(5, cases);
    const toRow = (title, ms) => ({
      case: title,
      measured: `${(ms / main).toFixed(2)}× (${seconds(ms)} against ${seconds(main)} on main)`,
      target: 'at most 2×',
      met: ms / main <= 2,
    });
    return [
      toRow('`release/1.0`, under 5,000 higher versions on the registry', numbered),
      toRow('the same on a branch whose name gives no version', named),
    ];
  } finally {
    registry.close().closeAllConnections();
  }
}

export default async function measure() {
  return [await withFolder(measureHistory), ...(await withFolder(measureMaintenanceLine))];
}
