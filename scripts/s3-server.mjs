// A real S3 API on loopback, for the tests, the benchmarks and the soak: Miniflare's R2.
import { Miniflare } from 'miniflare';

/** `store(prefix)` gives the pipeline file's `store` value; `env` holds the keys. */
export async function startS3() {
  const s3Credentials = { accessKeyId: 'loopback-key', secretAccessKey: 'loopback-secret-key' };
  const server = new Miniflare({
    modules: true,
    script: 'export default { fetch: () => new Response(null, { status: 404 }) }',
    host: '127.0.0.1',
    port: 0,
    cf: false,
    handleRuntimeStdio: (stdout, stderr) => [stdout.resume(), stderr.resume()],
    telemetry: { enabled: false },
    r2Buckets: { BUCKET: { id: 'builds', s3Credentials } },
  });
  const endpoint = new URL('/cdn-cgi/local/r2/s3', await server.ready).href;
  return {
    endpoint,
    env: {
      AWS_ACCESS_KEY_ID: s3Credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: s3Credentials.secretAccessKey,
      AWS_EC2_METADATA_DISABLED: 'true',
    },
    store: (prefix = 'store') => ({ url: `s3://builds/${prefix}`, endpoint, region: 'auto', forcePathStyle: true }),
    stop: () => server.dispose(),
  };
}
