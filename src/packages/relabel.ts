import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { blame } from './fault.js';
import { gzip } from './gzip.js';
import { Integrity } from './integrity.js';
import { asObject, editJson, type JsonEdit, type JsonObject } from './json-text.js';
import { MANIFEST, type PackageManifest, SHRINKWRAP } from './manifest.js';
import { type Label, pinsOf } from './pins.js';
import type { Package } from './read.js';
import { readWhole, tarEntries } from './tar-entries.js';
import { BLOCK, encodeHeader, paddingFor, resizeHeader } from './tar-header.js';

/**
 * Writes a package to `file` under a new label. Tar entries pass through as they are; only the version and the pins in
 * package.json and npm-shrinkwrap.json change. The same input gives the same bytes. Returns their digest, in npm's
 * `sha512-…` form.
 */
export async function relabelPackage(
  built: Package,
  label: Label,
  file: string,
  signal?: AbortSignal,
): Promise<string> {
  const integrity = new Integrity();
  await pipeline(integrity.of(gzip(relabelledTar(built, label, signal))), createWriteStream(file)).catch(
    blame(built.origin),
  );
  return integrity.digest();
}

/** The package.json that `relabelPackage` would write. */
export function relabelManifest(manifest: PackageManifest, label: Label): PackageManifest {
  return JSON.parse(editJson(Buffer.from(JSON.stringify(manifest)), labelEdits(manifest, label)).toString());
}

async function* relabelledTar(built: Package, label: Label, signal?: AbortSignal): AsyncGenerator<Buffer> {
  const edits = new Map([
    [MANIFEST, labelEdits(built.manifest, label)],
    [SHRINKWRAP, shrinkwrapEdits(built, label)],
  ]);
  for await (const entry of tarEntries(built.file, signal)) {
    const changes = edits.get(entry.path);
    const edited = changes && editJson(await readWhole(entry), changes);
    const header = edited ? resizeHeader(entry.header, edited.length) : entry.header;
    yield* encodeHeader(header);
    yield* edited ? [edited] : entry.data;
    yield Buffer.alloc(paddingFor(header.size));
  }
  yield Buffer.alloc(2 * BLOCK);
}

function labelEdits(manifest: JsonObject, label: Label): JsonEdit[] {
  const pins = pinsOf(manifest, label).map(({ field, key, pinned }) => ({ path: [field, key], value: pinned }));
  return [{ path: ['version'], value: label.version }, ...pins];
}

/** A shrinkwrap repeats the version at its top, and most of package.json under `packages[""]`. */
function shrinkwrapEdits({ name, shrinkwrap }: Package, label: Label): JsonEdit[] {
  const root = { ...asObject(asObject(shrinkwrap?.packages)['']), name };
  const repeated = labelEdits(root, label).map(({ path, value }) => ({ path: ['packages', '', ...path], value }));
  return [{ path: ['version'], value: label.version }, ...repeated];
}
