// `status` and the board, on a store of 50 builds and on one of 5,000. One real build is made, and the others are
// copies of its files under their own numbers.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CLI, medians, seconds, withFolder } from './measure.mjs';

const CONFIG = 'product: bench\nline: main\nunit: { source: { run: "true", install: false } }\n';

const shiplane = (cwd, ...args) => execFileSync(process.execPath, [CLI, ...args], { cwd, encoding: 'utf8' });

function write(file, content) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
}

/** Takes a one-file package to qe, and gives the files of its store. */
function realBuild(folder) {
  write(join(folder, 'package.json'), JSON.stringify({ name: 'bench', version: '1.0.0' }));
  write(join(folder, 'shiplane.yaml'), CONFIG);
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=Bench', '-c', 'user.email=bench@example.com', ...args], { cwd: folder });
  git('init', '-q');
  git('add', '-A');
  git('commit', '-q', '--no-gpg-sign', '-m', 'First');
  shiplane(folder, 'run');
  const store = join(folder, '.shiplane');
  const names = readdirSync(store, { recursive: true }).filter(
    (name) => !name.startsWith('.') && statSync(join(store, name)).isFile(),
  );
  return new Map(names.map((name) => [name.replaceAll('\\', '/'), readFileSync(join(store, name))]));
}

/** Each build gets its own claim, ledger and feed versions. They share the first one's artefacts. */
function fillStore(folder, files, count) {
  write(join(folder, 'shiplane.yaml'), CONFIG);
  const put = (name, content) => write(join(folder, '.shiplane', name), content);
  for (const [name, bytes] of files) put(name, bytes);
  const first = JSON.parse([...files].find(([name]) => name.includes('/index/builds/'))[1]);
  for (let number = 2; number <= count; number++) {
    const label = `b${String(number).padStart(4, '0')}`;
    const digits = String(999_999_999 - number);
    const claim = { ...first, number, previous: number - 1, lines: [['main', number]] };
    put(`bench/index/builds/${digits.slice(0, 6)}/${digits.slice(6)}-${number}.json`, JSON.stringify(claim));
    for (const [name, bytes] of files) {
      if (name.includes('/versions/')) put(name.replace('b0001', label), JSON.stringify({ build: number }));
      if (name.includes('/ledger/'))
        put(name.replace('/1/', `/${number}/`), `${bytes}`.replace('"1.0.0-b0001"', `"1.0.0-${label}"`));
    }
  }
}

async function withServer(cwd, use) {
  const server = spawn(process.execPath, [CLI, 'serve', '--port', '0', '--json'], {
    cwd,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  try {
    return await use(JSON.parse(await once(server.stdout, 'data')).url);
  } finally {
    server.kill();
    await once(server, 'exit');
  }
}

function expectIn(text, newest) {
  if (!text.includes(`1.0.0-${newest}`) || /damaged/.test(text))
    throw new Error(`Build ${newest} is not shown:\n${text}`);
}

export default function measure() {
  return withFolder(async (root) => {
    const files = realBuild(join(root, 'real'));
    const [small, large] = [50, 5000].map((count) => ({ count, cwd: join(root, String(count)) }));
    for (const { cwd, count } of [small, large]) fillStore(cwd, files, count);

    const compare = async (name, rounds, work) => {
      const times = await medians(rounds, { small: () => work(small), large: () => work(large) });
      const ratio = times.large / times.small;
      const measured = `${seconds(times.large)} against ${seconds(times.small)}: ${ratio.toFixed(2)}×`;
      return { case: `${name}, 5,000 builds against 50`, measured, target: 'at most 2×', met: ratio <= 2 };
    };
    const board = async (url, count) => expectIn(await (await fetch(url)).text(), count);
    return [
      await compare('`status`', 9, ({ cwd, count }) => expectIn(shiplane(cwd, 'status'), count)),
      await compare('starting `serve` and loading the board', 5, ({ cwd, count }) =>
        withServer(cwd, (url) => board(url, count)),
      ),
      await withServer(small.cwd, (smallUrl) =>
        withServer(large.cwd, (largeUrl) =>
          compare('a refresh of the board', 21, (store) => board(store === small ? smallUrl : largeUrl, store.count)),
        ),
      ),
    ];
  });
}
