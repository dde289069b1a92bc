import { badInput, errnoOf, messageOf, ShiplaneError, unfinished } from '../../errors.js';

export const USE_CONDITIONAL_WRITES = 'Use a service with conditional writes: AWS S3, R2, or a recent MinIO or Ceph.';

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | undefined)?.$metadata?.httpStatusCode;
}

function nameOf(error: unknown): string {
  return error instanceof Error ? error.name : '';
}

/** The object is not there. A missing bucket is also a 404, and must not pass for an empty store. */
export function isMissing(error: unknown): boolean {
  return statusOf(error) === 404 && nameOf(error) !== 'NoSuchBucket';
}

export function explainS3(error: unknown, store: string): Error {
  // An error that has a path came from the local file that was being sent.
  if (error instanceof ShiplaneError || (error instanceof Error && 'path' in error)) return error;
  const status = statusOf(error);
  const name = nameOf(error);
  const cause = messageOf(error).split('\n', 1)[0] || errnoOf(error) || name;
  if (name === 'CredentialsProviderError') {
    const hint = 'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE.';
    return badInput('store-credentials', `There are no credentials for ${store}`, hint);
  }
  if (cause === 'Region is missing') {
    return badInput('store-region', `The region of ${store} is not known`, 'Set store.region or AWS_REGION.');
  }
  if (name === 'NoSuchBucket') {
    return badInput('store-missing', `The bucket of ${store} does not exist`, 'Create it, or correct `store`.');
  }
  // AWS answers these with 400.
  if (['ExpiredToken', 'InvalidToken', 'TokenRefreshRequired'].includes(name)) {
    const hint = 'Get new credentials, and run the command again.';
    return badInput('store-credentials', `${store} refused the session's token (${name}): ${cause}`, hint);
  }
  if (status === 407 || (status === 403 && name === 'Unknown')) {
    const message = `A request to ${store} got ${status}, in a reply that is not S3's own`;
    return badInput(
      'store-refused',
      message,
      'Check store.endpoint, and HTTPS_PROXY and NO_PROXY if you have a proxy.',
    );
  }
  if (status === 401 || status === 403) {
    const hint =
      'Check the keys, and that they allow s3:ListBucket, GetObject, PutObject, DeleteObject and AbortMultipartUpload.';
    return badInput('store-credentials', `${store} refused access (${name}): ${cause}`, hint);
  }
  if (status === 501) {
    return badInput(
      'store-unsafe',
      `${store} does not implement a request that Shiplane needs: ${cause}`,
      USE_CONDITIONAL_WRITES,
    );
  }
  if (
    status !== undefined &&
    status >= 300 &&
    status < 500 &&
    ![404, 408, 409, 412, 429].includes(status) &&
    name !== 'RequestTimeout'
  ) {
    return badInput(
      'store-refused',
      `${store} answered ${status} ${name}: ${cause}`,
      'Check store.endpoint, region and forcePathStyle.',
    );
  }
  const advice =
    errnoOf(error) === 'ENOTFOUND'
      ? 'Check store.endpoint and region. A server with no host name for each bucket needs `forcePathStyle: true`.'
      : 'Run the command again when it is back.';
  return unfinished('store-down', `${store} is not answering properly: ${cause}`, advice);
}
