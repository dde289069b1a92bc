// Runs each scripts/bench/*.bench.mjs, or those named: `npm run bench -- scrape`. Each exports a function that gives
// rows of { case, measured, target, met }.
import { readdir } from 'node:fs/promises';
import { cpus, totalmem } from 'node:os';

const folder = new URL('bench/', import.meta.url);
const all = (await readdir(folder)).flatMap((file) => /^(.+)\.bench\.mjs$/.exec(file)?.[1] ?? []);
const chosen = process.argv.length > 2 ? process.argv.slice(2) : all;
const unknown = chosen.find((name) => !all.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". Choose from: ${all.join(', ')}.`);
  process.exit(2);
}

console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}\n`,
);
console.log('| case | measured | target | met |\n|---|---|---|---|');
for (const name of chosen) {
  const { default: measure } = await import(new URL(`${name}.bench.mjs`, folder));
  for (const row of await measure()) {
    console.log(
      `| ${row.case} | ${row.measured} | ${row.target ?? 'none'} | ${row.target ? (row.met ? 'yes' : 'NO') : ''} |`,
    );
  }
}
