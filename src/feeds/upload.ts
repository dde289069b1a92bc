import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { asObject } from '../packages/json-text.js';
import type { PackageManifest } from '../packages/manifest.js';
import { spelledOut } from '../packages/metadata.js';
import type { StreamedBody } from './exchange.js';
import type { Provenance } from './provenance.js';

export interface Upload {
  /** As the registry is to list it. */
  manifest: PackageManifest;
  file: string;
  integrity: string;
  tag: string;
  access?: string;
  provenance?: Provenance;
}

const CHUNK = 768 * 1024;

/** A version as its registry is to list it, and the size of its tarball. */
export async function listingOf(
  registry: string,
  { manifest, file, integrity }: Upload,
): Promise<{ listing: PackageManifest; size: number }> {
  const { name, version } = manifest;
  const { shasum, size } = await legacyDigest(file);
  const dist = { integrity, shasum, tarball: `${registry}${name}/-/${name}-${version}.tgz` };
  return {
    listing: { ...(await spelledOut(manifest)), _id: `${name}@${version}`, _nodeVersion: process.versions.node, dist },
    size,
  };
}

/** The document that `npm publish` would send. Its tarball is encoded on the way, and is never whole in memory. */
export async function uploadBody(registry: string, upload: Upload): Promise<StreamedBody> {
  const { file, tag, access = null, provenance } = upload;
  const { listing, size } = await listingOf(registry, upload);
  const { name, version, description, readme } = listing;
  // npmjs compares `repository.url` with the statement, and counts on the client to have expanded a shorthand.
  if (provenance) listing.repository = { type: 'git', ...asObject(listing.repository), url: provenance.repository };
  const versions = { [version]: listing };
  const document = { _id: name, name, description, 'dist-tags': { [tag]: version }, versions, readme, access };
  const signed = provenance && {
    content_type: provenance.mediaType,
    data: provenance.bundle,
    length: provenance.bundle.length,
  };
  const key = (extension: string): string => JSON.stringify(`${name}-${version}.${extension}`);
  const head = `${JSON.stringify(document).slice(0, -1)},"_attachments":{${key('tgz')}:{"content_type":"application/octet-stream","data":"`;
  const tail = `","length":${size}}${signed ? `,${key('sigstore')}:${JSON.stringify(signed)}` : ''}}}`;
  return {
    length: Buffer.byteLength(head + tail) + 4 * Math.ceil(size / 3),
    async *chunks() {
      yield head;
      yield* createReadStream(file, { encoding: 'base64', highWaterMark: CHUNK });
      yield tail;
    },
  };
}

async function legacyDigest(file: string): Promise<{ shasum: string; size: number }> {
  const hash = createHash('sha1');
  let size = 0;
  for await (const chunk of createReadStream(file, { highWaterMark: CHUNK })) {
    hash.update(chunk);
    size += chunk.length;
  }
  return { shasum: hash.digest('hex'), size };
}
