function encodePath(path: string): string {
  return Buffer.from(path).toString().split('/').map(encodeURIComponent).join('/');
}

/** The address of a file of the store, or with a last `/` of a folder. */
export function archiveUrl(key: string): string {
  return `/archive/${encodePath(key)}`;
}

export function buildUrl(number: number): string {
  return `/builds/${number}`;
}

export function logUrl(number: number, step: string): string {
  return `${buildUrl(number)}/logs/${encodePath(step)}`;
}
