import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename } from 'node:path/posix';
import { readIfSmall } from '../core/small-files.js';
import { asObject } from '../packages/json-text.js';
import { normalizeDescriptiveFields } from '../packages/metadata.js';
import type { PackedPackageJson } from '../packages/package-json.js';
import type { Store } from '../store/store.js';
import type { Provenance } from './attestation.js';
import { embeddedTarballKey, PACKUMENT, readPackument, renameOldPackuments } from './embedded-packument.js';
import type { StreamedBody } from './http.js';

export interface Upload {
  /** As the registry is to list it. */
  packageJson: PackedPackageJson;
  file: string;
  integrity: string;
  tag: string;
  access?: string;
  provenance?: Provenance;
}

const CHUNK_BYTES = 768 * 1024;

/** The document that `npm publish` would send. A large tarball is encoded on the way, and is never whole in memory. */
export async function buildPublishBody(registry: string, upload: Upload): Promise<StreamedBody | string> {
  const { file, tag, access = null, provenance } = upload;
  const metadata = await buildVersionMetadata(registry, upload);
  const small = readIfSmall(file);
  const size = small?.length ?? (await stat(file)).size;
  const { name, version, description, readme } = metadata;
  // npmjs compares `repository.url` with the statement, and counts on the client to have expanded a shorthand.
  if (provenance) metadata.repository = { type: 'git', ...asObject(metadata.repository), url: provenance.repository };
  const versions = { [version]: metadata };
  const document = { _id: name, name, description, 'dist-tags': { [tag]: version }, versions, readme, access };
  const signed = provenance && {
    content_type: provenance.mediaType,
    data: provenance.bundle,
    length: provenance.bundle.length,
  };
  const key = (extension: string): string => JSON.stringify(`${name}-${version}.${extension}`);
  const head = `${JSON.stringify(document).slice(0, -1)},"_attachments":{${key('tgz')}:{"content_type":"application/octet-stream","data":"`;
  const tail = `","length":${size}}${signed ? `,${key('sigstore')}:${JSON.stringify(signed)}` : ''}}}`;
  if (small) return head + small.toString('base64') + tail;
  return {
    length: Buffer.byteLength(head + tail) + 4 * Math.ceil(size / 3),
    async *chunks() {
      yield head;
      yield* createReadStream(file, { encoding: 'base64', highWaterMark: CHUNK_BYTES });
      yield tail;
    },
  };
}

/**
 * Publishes to an embedded feed by writing Verdaccio's files: the tarball, and then the version and its tag in one
 * step. Sent over HTTP, the tarball would be in this process's memory several times over. Returns the status
 * that a registry would.
 */
export async function publishToEmbeddedFeed(files: Store, url: string, upload: Upload): Promise<201 | 409> {
  const { readme, ...metadata } = await buildVersionMetadata(url, upload);
  const { name, version } = metadata;
  const tarball = embeddedTarballKey(name, version);
  await renameOldPackuments(files);
  for (;;) {
    const found = await readPackument(files, name);
    const key = found?.key ?? `${name}/${PACKUMENT}`;
    const earlier = found?.value ?? { _id: name, name, _rev: '1-0' };
    if (Object.hasOwn(asObject(earlier.versions), version)) return 409;
    // A killed publish may have left the tarball without its version.
    await files.delete(tarball);
    await files.create(tarball, createReadStream(upload.file));
    const now = new Date().toISOString();
    const document = JSON.stringify({
      ...earlier,
      readme,
      versions: { ...asObject(earlier.versions), [version]: metadata },
      'dist-tags': { latest: version, ...asObject(earlier['dist-tags']), [upload.tag]: version },
      time: { created: now, ...asObject(earlier.time), modified: now, [version]: now },
      _attachments: {
        ...asObject(earlier._attachments),
        [basename(tarball)]: { shasum: asObject(metadata.dist).shasum, version },
      },
    });
    const outcome = found ? (await files.replace(key, document, found.tag)).outcome : await files.create(key, document);
    if (outcome === 'replaced' || outcome === 'created') return 201;
  }
}

/** A version as its registry is to list it. */
async function buildVersionMetadata(registry: string, upload: Upload): Promise<PackedPackageJson> {
  const { packageJson, file, integrity } = upload;
  const { name, version } = packageJson;
  const sha1 = createHash('sha1');
  const small = readIfSmall(file);
  for await (const chunk of small ? [small] : createReadStream(file, { highWaterMark: CHUNK_BYTES }))
    sha1.update(chunk);
  const dist = { integrity, shasum: sha1.digest('hex'), tarball: `${registry}${name}/-/${name}-${version}.tgz` };
  const normalized = await normalizeDescriptiveFields(packageJson);
  return { ...normalized, _id: `${name}@${version}`, _nodeVersion: process.versions.node, dist };
}
