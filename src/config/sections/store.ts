import { resolve } from 'node:path';
import * as z from 'zod';
import type { StoreLocation } from '../../store/store.js';
import { age, duration, flag, text, wholeNumber } from '../values.js';

const s3Url = z.string().regex(/^s3:\/\/[^/]+/, 'must look like s3://bucket/prefix');

export const storeSection = z.union([
  text.refine(
    (value) => !value.includes('://') || s3Url.safeParse(value).success,
    'must be a folder or s3://bucket/prefix',
  ),
  z.strictObject({
    url: s3Url,
    endpoint: z
      .url({ protocol: /^https?$/ })
      .optional()
      .describe('For R2, MinIO or Ceph.'),
    region: text.optional(),
    forcePathStyle: flag.optional(),
  }),
]);

export function resolveStore(store: z.output<typeof storeSection>, folder: string): StoreLocation {
  if (typeof store !== 'string') return { kind: 's3', ...store };
  return store.startsWith('s3://') ? { kind: 's3', url: store } : { kind: 'folder', path: resolve(folder, store) };
}

export const leasesSection = z.strictObject({
  expiry: duration
    .refine((ms) => ms >= 100, 'must be at least 100ms')
    .prefault('30s')
    .describe('How long after its last sign of life another machine takes a lease over.'),
  wait: duration.prefault('2m').describe('How long to wait for a lease that is held, before exit 4.'),
});

export const retentionSection = z.strictObject({
  keep: wholeNumber(0, 1_000_000).optional().describe('`prune` keeps this many of the newest builds.'),
  olderThan: age.optional().describe('`prune` keeps builds younger than this.'),
});
