// Plays random histories of releases and rollbacks, and compares each step with a model. See docs/robustness.md.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Worker } from 'node:worker_threads';
import { FAMILIES, familyOf } from './model/families.mjs';

const { values: flags } = parseArgs({
  options: {
    from: { type: 'string', default: '1' },
    seeds: { type: 'string', default: '500' },
    jobs: { type: 'string', default: '2' },
    dist: { type: 'string', default: fileURLToPath(new URL('../dist', import.meta.url)) },
    only: { type: 'string' },
    'no-views': { type: 'boolean', default: false },
    shrink: { type: 'boolean', default: false },
  },
});
const [from, total, jobs] = ['from', 'seeds', 'jobs'].map((name) => {
  if (/^[1-9]\d*$/.test(flags[name])) return Number(flags[name]);
  console.error(`--${name} must be a whole number above 0, and is "${flags[name]}"`);
  return process.exit(2);
});
const families = Object.keys(FAMILIES).filter((name) => name === (flags.only ?? name));
if (families.length === 0) {
  console.error(`--only must be ${Object.keys(FAMILIES).join(' or ')}, and is "${flags.only}"`);
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), 'shiplane-model-'));
process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
const workers = [];
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => Promise.all(workers.map((worker) => worker.terminate())).then(() => process.exit(1)));

const seeds = [];
for (let seed = from; seeds.length < total; seed++) if (families.includes(familyOf(seed))) seeds.push(seed);
/** By family, how often its histories have reached each kind of step and each situation. */
const counts = {};
for (const name of new Set(seeds.map(familyOf)))
  counts[name] = Object.fromEntries(FAMILIES[name].counted.map((kind) => [kind, 0]));
const broken = [];

async function runJob(job) {
  const workerData = { ...flags, folder: join(folder, String(job)), dist: resolve(flags.dist) };
  const worker = new Worker(new URL('model/worker.mjs', import.meta.url), { workerData });
  workers.push(worker);
  for (let seed = seeds.shift(); seed; seed = seeds.shift()) {
    worker.postMessage(seed);
    const [{ reached, log, fault }] = await once(worker, 'message');
    for (const kind of reached) counts[familyOf(seed)][kind]++;
    if (fault) broken.push(seed);
    if (fault || total === 1)
      console.log([`seed ${seed}: ${fault ? 'FAILED' : 'ok'}`, ...log, fault ?? '', ''].join('\n'));
  }
  await worker.terminate();
}

await Promise.all(Array.from({ length: Math.min(jobs, total) }, (_, job) => runJob(job)));

for (const [name, kinds] of Object.entries(counts))
  for (const [kind, count] of Object.entries(kinds)) console.log(`${String(count).padStart(6)}  ${name}: ${kind}`);
broken.sort((a, b) => a - b);
console.log(`${total - broken.length} of ${total} histories held, in ${Math.round(process.uptime())} s`);
if (broken.length > 0)
  console.log(`Failed: ${broken.join(', ')}. To shorten one: --from ${broken[0]} --seeds 1 --shrink`);
process.exit(broken.length === 0 ? 0 : 1);
