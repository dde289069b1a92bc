// Plays random histories of releases and rollbacks, and compares each step with a model. See docs/robustness.md.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';

const { values: flags } = parseArgs({
  options: {
    from: { type: 'string', default: '1' },
    seeds: { type: 'string', default: '500' },
    jobs: { type: 'string', default: '2' },
    dist: { type: 'string', default: fileURLToPath(new URL('../dist', import.meta.url)) },
    'no-views': { type: 'boolean', default: false },
    shrink: { type: 'boolean', default: false },
  },
});
const [from, total, jobs] = ['from', 'seeds', 'jobs'].map((name) => {
  if (/^[1-9]\d*$/.test(flags[name])) return Number(flags[name]);
  console.error(`--${name} must be a whole number above 0, and is "${flags[name]}"`);
  return process.exit(2);
});

const folder = mkdtempSync(join(tmpdir(), 'shiplane-model-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
const workers = [];
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => Promise.all(workers.map((worker) => worker.terminate())).then(() => process.exit(1)));

const seeds = Array.from({ length: total }, (_, index) => from + index);
const counts = {};
const broken = [];

async function runJob(job) {
  const workerData = { ...flags, folder: join(folder, String(job)), dist: resolve(flags.dist) };
  const worker = new Worker(new URL('model/worker.mjs', import.meta.url), { workerData });
  workers.push(worker);
  for (let seed = seeds.shift(); seed; seed = seeds.shift()) {
    worker.postMessage(seed);
    const [{ kinds, log, fault }] = await once(worker, 'message');
    for (const kind of kinds) counts[kind] = (counts[kind] ?? 0) + 1;
    if (fault) broken.push(seed);
    if (fault || total === 1)
      console.log([`seed ${seed}: ${fault ? 'FAILED' : 'ok'}`, ...log, fault ?? '', ''].join('\n'));
  }
  await worker.terminate();
}

await Promise.all(Array.from({ length: Math.min(jobs, total) }, (_, job) => runJob(job)));

for (const kind of Object.keys(counts).sort()) console.log(`${String(counts[kind]).padStart(6)}  ${kind}`);
broken.sort((a, b) => a - b);
const { user, system } = process.cpuUsage();
console.log(
  `${total - broken.length} of ${total} histories held, in ${Math.round((user + system) / 1e6)} s of processor time`,
);
if (broken.length > 0)
  console.log(`Failed: ${broken.join(', ')}. To shorten one: --from ${broken[0]} --seeds 1 --shrink`);
process.exit(broken.length === 0 ? 0 : 1);
