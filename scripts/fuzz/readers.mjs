// Each reader loads its samples, and gives a function that reads one mutation of them as far as the product would.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { extract } from 'tar';
import { parse } from 'yaml';
import { openPipeline } from '../../src/commands/open.js';
import { listBuilds, status } from '../../src/commands/status.js';
import { parseConfig } from '../../src/config/load.js';
import { decodeText } from '../../src/core/text.js';
import { readJunit } from '../../src/engine/read-junit.js';
import { LcovTotals } from '../../src/engine/read-lcov.js';
import { createBuildPlan, planSchema } from '../../src/ledger/plan.js';
import { resolveManifest } from '../../src/manifest/resolve.js';
import { readVersionAnnotation } from '../../src/manifest/version.js';
import { writePinnedManifest } from '../../src/manifest/write.js';
import { HEADER_BYTES, readBinaryHeader } from '../../src/packages/binary-header.js';
import { readPackage } from '../../src/packages/read.js';
import { relabelPackage } from '../../src/packages/relabel.js';
import { PIPELINE } from '../../src/pipeline.js';
import { createColors } from '../../src/views/terminal/colors.js';
import { formatBuildTable, formatStatus } from '../../src/views/terminal/status.js';
import { elf, machO, pe, universal } from '../../test/support/files/binaries.js';
import { mutateBytes, mutateData } from './mutate.mjs';
import { changesets, commits, tools } from './release-readers.mjs';
import { rules } from './rules.mjs';

const filesUnder = (folder, pattern) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(folder, name));
const samples = (root, pattern, ...others) =>
  [...filesUnder(join(root, 'test/fixtures/inputs'), pattern), ...others.map((name) => join(root, name))].map((file) =>
    readFileSync(file),
  );
const mutateJson = (bytes, random) =>
  random.chance(0.3) ? mutateBytes(bytes, random) : Buffer.from(JSON.stringify(mutateData(JSON.parse(bytes), random)));

const unpackStore = (root) => extract({ file: join(root, 'test/fixtures/store-1.tar.gz'), sync: true });

function manifest(root) {
  const originals = samples(root, /manifest\.xml$/, 'manifests/lite.xml');
  const included = readFileSync(join(root, 'test/fixtures/inputs/included.xml'));
  const resolveText = (bytes) => {
    const files = {
      label: (name) => name,
      read: async (name) =>
        new Map([
          ['default.xml', bytes],
          ['included.xml', included],
        ]).get(name),
    };
    return resolveManifest({
      files,
      name: 'default.xml',
      url: 'https://git.example.com/a/manifest',
      openSubmanifest: async () => undefined,
    });
  };
  return async (random) => {
    const { projects } = await resolveText(mutateBytes(random.pick(originals), random));
    const places = projects.flatMap(({ path, copyfiles, linkfiles }) => [
      path,
      ...[...copyfiles, ...linkfiles].map(({ dest }) => dest),
    ]);
    for (const place of places) assert(`${resolve('/tree', place)}/`.startsWith('/tree/'), `${place} leaves the tree`);
    readVersionAnnotation(projects);
    const pinned = writePinnedManifest(projects.map((project) => ({ ...project, commit: 'a'.repeat(40) })));
    const again = await resolveText(Buffer.from(pinned)).catch((error) =>
      assert.fail(`the pinned manifest is refused: ${error.message}`),
    );
    assert.deepEqual(
      again.projects.map(({ path }) => path),
      projects.map(({ path }) => path),
    );
  };
}

function pipeline(root) {
  const originals = samples(root, /\.yaml$/, 'pipeline/lite.yaml');
  const trees = originals.map((bytes) => parse(String(bytes)));
  return (random) => {
    const bytes = random.chance(0.5)
      ? mutateBytes(random.pick(originals), random)
      : Buffer.from(JSON.stringify(mutateData(random.pick(trees), random)));
    const { steps } = planSchema.parse(
      createBuildPlan(parseConfig(decodeText(bytes, 'lite.yaml'), resolve('lite.yaml'), {}, PIPELINE)),
    );
    for (const { id } of steps) assert.match(id, /^[\w-]+(\/\w[\w.-]*)*$/);
  };
}

/** Gives a tar header that was edited its right checksum, so that the edit is read and not just refused. */
function seal(tar, start) {
  const header = tar.subarray(start, start + 512).fill(' ', 148, 156);
  header.write(
    `${header
      .reduce((sum, byte) => sum + byte, 0)
      .toString(8)
      .padStart(6, '0')}\0`,
    148,
  );
}

function packages(root) {
  unpackStore(root);
  const originals = filesUnder('store', /\.tgz$/).map((file) => readFileSync(file));
  const changes = [
    (packed, random) => mutateBytes(packed, random),
    (packed, random) => gzipSync(mutateBytes(gunzipSync(packed), random)),
    (packed, random) => {
      const tar = gunzipSync(packed);
      const start = random.pick([...tar.toString('latin1').matchAll(/ustar/g)]).index - 257;
      const [at, length] = random.pick([
        [0, 100],
        [100, 8],
        [124, 12],
        [156, 1],
        [157, 100],
        [345, 155],
      ]);
      const field = tar.subarray(start + at, start + at + length);
      const value =
        length === 1
          ? Buffer.from(random.pick([...'0123567xgLK']))
          : mutateBytes(Buffer.from(field.toString('latin1').replace(/\0.*/s, '')), random);
      value.copy(field.fill(0));
      seal(tar, start);
      return gzipSync(tar);
    },
    (packed, random) => {
      const tar = gunzipSync(packed);
      const start = tar.indexOf('package/package.json');
      const size = Number.parseInt(tar.toString('latin1', start + 124, start + 135), 8);
      const json = mutateJson(tar.subarray(start + 512, start + 512 + size), random);
      tar.write(json.length.toString(8).padStart(11, '0'), start + 124);
      seal(tar, start);
      const padding = Buffer.alloc(-json.length & 511);
      return gzipSync(
        Buffer.concat([tar.subarray(0, start + 512), json, padding, tar.subarray(start + 512 + size + (-size & 511))]),
      );
    },
  ];
  return async (random) => {
    writeFileSync('in.tgz', random.pick(changes)(random.pick(originals), random));
    const built = await readPackage('in.tgz');
    await relabelPackage(built, { version: '9.0.0', siblings: ['@keep/core', built.name] }, 'out.tgz');
    const relabelled = await readPackage('out.tgz').catch((error) =>
      assert.fail(`the relabelled package is refused: ${error.message}`),
    );
    assert.equal(relabelled.version, '9.0.0');
  };
}

function binary() {
  const originals = [elf('x64'), elf('s390x'), machO('arm64'), universal('x64', 'arm64'), pe('x64'), pe('ia32')];
  return (random) => {
    const bytes = Buffer.from(random.pick(originals));
    const offsets = [...bytes.keys()];
    // Offsets and counts lie in the fields that are set, and a reader trusts those at its peril.
    const used = offsets.filter((offset) => bytes.subarray(Math.max(0, offset - 3), offset + 4).some(Boolean));
    while (random.chance(0.7)) bytes[random.pick(used)] = random.pick([0, 1, 2, 44, 0x7f, 0x80, 0xff]);
    const cut = random.chance(0.3) ? bytes.subarray(0, random.pick(offsets)) : bytes;
    const header = readBinaryHeader((random.chance(0.2) ? mutateBytes(cut, random) : cut).subarray(0, HEADER_BYTES));
    for (const names of header ? [header.os, header.cpu] : []) assert.match(names.join(), /^[a-z]\w+(,[a-z]\w+)*$/);
  };
}

function results(root) {
  const originals = samples(root, /junit\.xml$|lcov\.info$/);
  return (random) => {
    const text = decodeText(mutateBytes(random.pick(originals), random), 'junit.xml', 'latin1');
    const lcov = new LcovTotals();
    lcov.add(text);
    const counts = [...Object.values(readJunit(text).tests ?? {}), ...Object.values(lcov.coverage() ?? {})].filter(
      (value) => !Array.isArray(value),
    );
    for (const count of counts) assert(Number.isFinite(count) && count >= 0, `${count} is no count`);
  };
}

function ledger(root) {
  unpackStore(root);
  const files = filesUnder('store', /(ledger|index).*\.json$|format\.json$/);
  const paint = createColors({}, {});
  return async (random) => {
    const file = random.pick(files);
    const original = readFileSync(file);
    writeFileSync(file, mutateJson(original, random));
    try {
      const opened = await openPipeline({ env: {} });
      formatBuildTable(await listBuilds(opened), opened.config, paint);
      for (const build of ['1', '2', 'latest', '1.0.0-db001']) formatStatus(await status(opened, build), paint);
    } finally {
      writeFileSync(file, original);
    }
  };
}

export const READERS = {
  manifest,
  pipeline,
  package: packages,
  binary,
  results,
  ledger,
  changesets,
  commits,
  tools,
  rules,
};
