import type { OutgoingHttpHeaders } from 'node:http';

/** The stored report brings its own styles and images. The sandbox stops its script, forms and redirects. */
const STORED_PAGE =
  "sandbox allow-downloads; default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

/** XML and SVG can carry script, so they show as the text that they are. */
const SHOWN: [RegExp, OutgoingHttpHeaders][] = [
  [/\.(log|txt|md|xml|svg|info|lcov|ya?ml)$/i, { 'content-type': 'text/plain; charset=utf-8' }],
  [/\.json$/i, { 'content-type': 'application/json; charset=utf-8' }],
  [/\.html?$/i, { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': STORED_PAGE }],
  [/\.png$/i, { 'content-type': 'image/png' }],
  [/\.jpe?g$/i, { 'content-type': 'image/jpeg' }],
];

/** The headers that tell a browser whether to show a stored file or to save it, and under what name. */
export function headersFor(name: string): OutgoingHttpHeaders {
  const shown = SHOWN.find(([pattern]) => pattern.test(name))?.[1];
  return {
    'content-type': /\.t?gz$/i.test(name) ? 'application/gzip' : 'application/octet-stream',
    ...shown,
    'content-disposition': `${shown ? 'inline' : 'attachment'}; ${fileNames(name)}`,
  };
}

/** A plain name for curl, and the exact one for browsers (RFC 6266). */
function fileNames(name: string): string {
  const plain = name.replace(/[^\w.~+@ -]/g, '_');
  const exact = encodeURIComponent(name).replace(/['()*]/g, (character) => `%${character.charCodeAt(0).toString(16)}`);
  return `filename="${plain}"${plain === name ? '' : `; filename*=UTF-8''${exact}`}`;
}
