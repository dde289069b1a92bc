// Measures `shiplane compare` on real packages: how often it cries wolf, and how many removed exports it finds.
// `npm run accuracy -- glob zod` does only those packages. It exits 1 if a figure misses its target.
import { CACHE, download, hash } from './accuracy/cache.mjs';
import { CORPUS } from './accuracy/corpus.mjs';
import { makeRemoval } from './accuracy/make-removal.mjs';
import { isProved } from './accuracy/prove.mjs';
import { isBreak, runCompare } from './accuracy/run-compare.mjs';
import { isOffline } from './accuracy/sandbox.mjs';

const REMOVALS = 50;
const MOST_FALSE_PER_100 = 2;
const LEAST_FOUND = 48 / 50;

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CORPUS);
const unknown = names.find((name) => !Object.hasOwn(CORPUS, name));
if (unknown) {
  console.error(`The corpus has no package "${unknown}". Choose from: ${Object.keys(CORPUS).join(', ')}.`);
  process.exit(2);
}
console.log(`Packages and results are kept in ${CACHE}.`);
if (!isOffline) console.log("There is no `unshare` here, so the packages' code runs with the network on.");

const pairs = await checkPairs();
const removals = await checkRemovals();
const falsePer100 = (100 * pairs.withFalse) / pairs.all;
console.log(`
${pairs.all} pairs of ${names.length} packages: ${pairs.findings} breaking findings, of which ${pairs.proved} are proved.
Pairs with a false alarm: ${pairs.withFalse}, or ${falsePer100.toFixed(1)} in 100.
Removed exports found: ${removals.found} of ${removals.all}.`);
if (falsePer100 > MOST_FALSE_PER_100 || removals.found < LEAST_FOUND * removals.all) process.exitCode = 1;

async function checkPairs() {
  const counts = { all: 0, withFalse: 0, findings: 0, proved: 0 };
  for (const name of names) {
    for (const [index, later] of CORPUS[name].slice(1).entries()) {
      const earlier = CORPUS[name][index];
      const breaks = (await runCompare(await download(name, earlier), await download(name, later))).filter(isBreak);
      let proved = 0;
      for (const finding of breaks) {
        const isTrue = await isProved({ name, earlier, later }, finding);
        if (isTrue) proved++;
        console.log(`${isTrue ? 'proved' : 'FALSE ALARM'}: ${name} ${earlier} → ${later}: ${describe(finding)}`);
      }
      counts.all++;
      counts.findings += breaks.length;
      counts.proved += proved;
      if (proved < breaks.length) counts.withFalse++;
    }
  }
  return counts;
}

/** The packages are taken in the order of their names' hashes, so that nobody chooses which are left out. */
async function checkRemovals() {
  const counts = { all: 0, found: 0 };
  for (const name of names.toSorted((a, b) => hash(a).localeCompare(hash(b)))) {
    if (counts.all === REMOVALS) break;
    const version = CORPUS[name].at(-1);
    const removal = await makeRemoval(name, version);
    if (!removal) {
      console.log(`left out: ${name} has no named export to remove`);
      continue;
    }
    const { lost, fromCode, fromTypes, tarball } = removal;
    const findings = await runCompare(await download(name, version), tarball);
    counts.all++;
    if (findings.some((finding) => isBreak(finding) && finding.message.split(/[^\w$]+/).includes(lost))) counts.found++;
    else {
      const from = [fromCode && 'code', fromTypes && 'types'].filter(Boolean).join(' and ');
      console.log(`MISSED: ${name} ${version} without ${lost} in its ${from}: ${tarball}`);
      for (const finding of findings) console.log(`  ${finding.level}: ${describe(finding)}`);
    }
  }
  return counts;
}

function describe({ rule, message }) {
  return `${message} (${rule})`;
}
