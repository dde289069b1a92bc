import { join } from 'node:path';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { tempFolder } from '../files/folders.js';
import { start } from '../rig/cli.js';
import { unusedPort } from './ports.js';
import { getPathWithServices } from './tools.js';

/** A real MinIO on loopback, with one bucket. `store(prefix)` gives the pipeline file's `store`; `env` holds the keys. */
export async function startMinio() {
  const folder = tempFolder();
  const address = `127.0.0.1:${await unusedPort()}`;
  const credentials = { accessKeyId: 'loopback-key', secretAccessKey: 'loopback-secret-key' };
  const server = start('minio', ['server', '--address', address, join(folder, 'data')], {
    env: {
      HOME: folder,
      PATH: getPathWithServices(),
      MINIO_ROOT_USER: credentials.accessKeyId,
      MINIO_ROOT_PASSWORD: credentials.secretAccessKey,
      // By default it asks the internet for updates, and serves a console on every address.
      MINIO_UPDATE: 'off',
      MINIO_BROWSER: 'off',
    },
  });
  await server.printed(/^API: /m);
  const connection = { endpoint: `http://${address}`, region: 'us-east-1', forcePathStyle: true };
  await new S3Client({ ...connection, credentials }).send(new CreateBucketCommand({ Bucket: 'builds' }));
  return {
    env: { AWS_ACCESS_KEY_ID: credentials.accessKeyId, AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey },
    store: (prefix) => ({ url: `s3://builds/${prefix}`, ...connection }),
    async stop() {
      server.child.kill();
      await server.done;
    },
  };
}
