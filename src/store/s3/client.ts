import { S3Client } from '@aws-sdk/client-s3';
import type { StoreLocation } from '../store.js';

export type S3Location = Extract<StoreLocation, { kind: 's3' }>;

export interface Address {
  Bucket: string;
  Key: string;
}

export function createClient({ endpoint, region, forcePathStyle }: S3Location, env: NodeJS.ProcessEnv): S3Client {
  // The SDK warns, on every start, of a Node version that its later releases drop. Ours is pinned.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const {
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
    AWS_SESSION_TOKEN: sessionToken,
  } = env;
  const notAws = Boolean(endpoint ?? env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL);
  const regionFromEnv = env.AWS_REGION || env.AWS_DEFAULT_REGION;
  return new S3Client({
    endpoint,
    forcePathStyle,
    // With none of these the SDK reads the region from the user's AWS profile.
    region: region ?? (regionFromEnv || (notAws ? 'us-east-1' : undefined)),
    followRegionRedirects: !notAws,
    // The standard chain reads `process.env`. A program that passes its own environment gets its keys used instead.
    credentials:
      env !== process.env && accessKeyId && secretAccessKey
        ? { accessKeyId, secretAccessKey, sessionToken }
        : undefined,
    maxAttempts: Number(env.AWS_MAX_ATTEMPTS) || 5,
    requestHandler: { connectionTimeout: 60_000, socketTimeout: 60_000 },
    // Other services lack AWS's newer checksums and `Expect: 100-continue`. Shiplane checks SHA-256 on each read.
    ...(notAws && {
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      expectContinueHeader: false,
    }),
  });
}
