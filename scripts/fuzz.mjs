// Feeds each reader seeded mutations of the project's own files. Every input must give a result or a ShiplaneError,
// within a cap on time and memory, and write nothing outside its folder. See docs/robustness.md.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';

const SECONDS_PER_INPUT = 20;
const HEAP_MB = 256;
const ROOT = fileURLToPath(new URL('..', import.meta.url));

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: { from: { type: 'string', default: '1' }, runs: { type: 'string', default: '5000' } },
});
const readers =
  positionals.length > 0
    ? positionals
    : ['manifest', 'pipeline', 'package', 'binary', 'results', 'ledger', 'changesets', 'commits', 'tools', 'rules'];

const folder = await mkdtemp(join(tmpdir(), 'shiplane-fuzz-'));
const program = join(folder, 'feed.mjs');
await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
await build({
  entryPoints: [join(ROOT, 'scripts/fuzz/feed.mjs')],
  outfile: program,
  bundle: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
});

let faults = 0;
for (const reader of readers) {
  const work = join(folder, reader, 'work');
  await mkdir(work, { recursive: true });
  const args = [`--max-old-space-size=${HEAP_MB}`, program, ROOT, reader, flags.from, flags.runs];
  const child = spawn(process.execPath, args, { cwd: work, stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  const counts = { read: 0, refused: 0, fault: 0 };
  // Starts with the first answer, so that loading the program is not counted against an input.
  let watchdog;
  for await (const line of createInterface({ input: child.stdout })) {
    const { seed, outcome, detail } = JSON.parse(line);
    watchdog = watchdog?.refresh() ?? setTimeout(() => child.kill('SIGKILL'), SECONDS_PER_INPUT * 1000);
    counts[outcome]++;
    if (outcome === 'fault') console.log(`${reader} seed ${seed}: ${detail}`);
  }
  clearTimeout(watchdog);
  const [code] = await closed;
  const answered = counts.read + counts.refused + counts.fault;
  if (code !== 0 || answered < Number(flags.runs)) {
    console.log(`${reader} seed ${Number(flags.from) + answered}: hung, crashed or ran out of memory`);
    counts.fault++;
  }
  console.log(`${reader}: ${counts.read} read, ${counts.refused} refused, ${counts.fault} faults`);
  faults += counts.fault;
}
await rm(folder, { recursive: true, force: true });
process.exitCode = faults === 0 ? 0 : 1;
