import type { Agent } from 'node:http';
import { createRequire } from 'node:module';
import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { secureProxy } from '../../proxy.js';
import type { StoreLocation } from '../store.js';

export type S3Location = Extract<StoreLocation, { kind: 's3' }>;

export interface Address {
  Bucket: string;
  Key: string;
}

export function createClient({ endpoint, region, forcePathStyle }: S3Location, env: NodeJS.ProcessEnv): S3Client {
  // The SDK warns, on every start, of a Node version that its later releases drop. Ours is pinned.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const elsewhere = endpoint ?? (env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL);
  const proxy = elsewhere?.startsWith('http:') ? undefined : secureProxy(env);
  const httpsAgent = proxy && proxyAgent({ ...proxy, keepAlive: true });
  return new S3Client({
    endpoint,
    // The SDK reads `process.env`. A program that passes its own environment must not reach the account of that one.
    ...(env !== process.env && { endpoint: elsewhere || undefined, ...identityIn(env) }),
    forcePathStyle,
    // With none of these the SDK reads the region from the user's AWS profile.
    region: region ?? (env.AWS_REGION || env.AWS_DEFAULT_REGION || (elsewhere ? 'us-east-1' : undefined)),
    followRegionRedirects: !elsewhere,
    maxAttempts: Number(env.AWS_MAX_ATTEMPTS) || 5,
    requestHandler: { connectionTimeout: 60_000, socketTimeout: 60_000, httpsAgent },
    // Shiplane checks SHA-256 on each read. The SDK would add a checksum to each part, which AWS refuses unless the
    // upload announced it, and other services lack those checksums and `Expect: 100-continue`.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    expectContinueHeader: false,
  });
}

/** The library loads only here, since most commands have no proxy. */
function proxyAgent(settings: object): Agent {
  const { HttpsAgent }: typeof import('@npmcli/agent') = createRequire(import.meta.url)('@npmcli/agent');
  /** npm's agent chooses its way by a request's `protocol`, which the SDK leaves out. */
  class ProxyAgent extends HttpsAgent {
    override addRequest(request: unknown, options: object): void {
      super.addRequest(request, { ...options, protocol: 'https:' });
    }
  }
  return new ProxyAgent(settings);
}

function identityIn(env: NodeJS.ProcessEnv): Pick<S3ClientConfig, 'credentials' | 'profile'> {
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = env;
  return accessKeyId && secretAccessKey
    ? { credentials: { accessKeyId, secretAccessKey, sessionToken: env.AWS_SESSION_TOKEN } }
    : { profile: env.AWS_PROFILE || undefined };
}
