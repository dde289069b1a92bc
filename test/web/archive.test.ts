import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { parseRangeHeader } from '../../src/web/download.js';
import { writeFiles } from '../support/files/folders.js';
import { makeBuild, packed, tarballOf, testSite } from '../support/rig.js';

const JSON_PLEASE = { headers: { accept: 'application/json' } };

function flipLastByte(file) {
  const bytes = readFileSync(file);
  bytes[bytes.length - 1] ^= 1;
  writeFileSync(file, bytes);
}

describe('listings', () => {
  test('a folder is a page, or JSON with the checksums of the ledger', async () => {
    const site = await testSite();
    const tarball = await tarballOf(site, await makeBuild(site, packed()));
    const folder = '/archive/lite/2.1.0/1/packages/';
    expect((await site.get(folder)).text).toContain(`href="/archive/${tarball.key}"`);
    expect((await site.get(folder, JSON_PLEASE)).json.entries[0]).toMatchObject({ size: 11, sha256: tarball.sha256 });
    expect((await site.get(folder.slice(0, -1))).headers.location).toBe(folder);
    expect((await site.get('/archive/lite/none/')).status).toBe(404);
  });

  test('folders come first, and numbers in their order', async () => {
    const site = await testSite();
    writeFiles(site.store.locate(''), { 'a/10/x': '', 'a/9/x': '', 'a/1.txt': '' });
    expect((await site.get('/archive/a/', JSON_PLEASE)).json.entries.map(({ name }) => name)).toEqual([
      '9',
      '10',
      '1.txt',
    ]);
  });

  test('a store that does not exist yet is empty', async () => {
    expect((await (await testSite()).get('/archive/')).text).toContain('The store is empty');
  });
});

describe('downloads', () => {
  test("a file carries the ledger's checksum, which sha256sum can read too", async () => {
    const site = await testSite();
    const bytes = randomBytes(3 << 20);
    const tarball = await tarballOf(site, await makeBuild(site, packed(bytes)));
    const digest = createHash('sha256').update(bytes).digest();
    const reply = await site.get(`/archive/${tarball.key}`);
    expect(reply.bytes.equals(bytes)).toBe(true);
    expect(reply.headers).toMatchObject({
      'x-checksum-sha256': digest.toString('hex'),
      'repr-digest': `sha-256=:${digest.toString('base64')}:`,
    });
    const name = tarball.key.split('/').at(-1);
    expect((await site.get(`/archive/${tarball.key}.sha256`)).text).toBe(`${digest.toString('hex')}  ${name}\n`);
  });

  test('HEAD, ranges and a resumed download', async () => {
    const site = await testSite();
    const path = `/archive/${(await tarballOf(site, await makeBuild(site, packed('0123456789')))).key}`;
    const head = await site.get(path, { method: 'HEAD' });
    expect(head).toMatchObject({
      status: 200,
      text: '',
      headers: { 'content-length': '10', 'accept-ranges': 'bytes' },
    });
    const withHeaders = (headers) => site.get(path, { headers });
    const part = { status: 206, text: '234', headers: { 'content-range': 'bytes 2-4/10' } };
    expect(await withHeaders({ range: 'bytes=2-4', 'if-range': head.headers.etag })).toMatchObject(part);
    expect(await withHeaders({ range: 'bytes=-3' })).toMatchObject({ status: 206, text: '789' });
    expect(await withHeaders({ range: 'bytes=2-4', 'if-range': '"older"' })).toMatchObject({
      status: 200,
      text: '0123456789',
    });
    expect(await withHeaders({ range: 'bytes=10-' })).toMatchObject({
      status: 416,
      headers: { 'content-range': 'bytes */10' },
    });
    expect((await withHeaders({ 'if-none-match': head.headers.etag })).status).toBe(304);
  });

  test('a range never reaches outside its file', () => {
    const end = fc.oneof(fc.constant(''), fc.nat(20), fc.constant('9'.repeat(400)));
    const property = fc.property(end, end, fc.nat(12), (first, last, size) => {
      const range = parseRangeHeader(`bytes=${first}-${last}`, size);
      return typeof range === 'string' || (range.start >= 0 && range.start <= range.end && range.end < size);
    });
    fc.assert(property, { seed: 7, numRuns: 500 });
    expect(['bytes=5-2', 'bytes=0-1,3-4', 'lines=1-2'].map((header) => parseRangeHeader(header, 9))).toEqual(
      Array(3).fill('whole'),
    );
  });

  test('an empty file downloads', async () => {
    const site = await testSite();
    expect(await site.get(`/archive/${(await tarballOf(site, await makeBuild(site, packed('')))).key}`)).toMatchObject({
      status: 200,
      text: '',
    });
  });

  test('a small file that changed in the store is an error that names it', async () => {
    const site = await testSite();
    const tarball = await tarballOf(site, await makeBuild(site, packed()));
    flipLastByte(site.store.locate(tarball.key));
    const damaged = { status: 500, text: expect.stringContaining(`${tarball.key} is damaged`) };
    expect(await site.get(`/archive/${tarball.key}`)).toMatchObject(damaged);
    writeFileSync(site.store.locate(tarball.key), 'cut');
    expect(await site.get(`/archive/${tarball.key}`, { headers: { range: 'bytes=0-1' } })).toMatchObject(damaged);
  });

  test.each([{}, { range: 'bytes=0-' }])('a large file that changed never arrives whole (%j)', async (headers) => {
    const site = await testSite();
    const tarball = await tarballOf(site, await makeBuild(site, packed(randomBytes(3 << 20))));
    flipLastByte(site.store.locate(tarball.key));
    await expect(site.get(`/archive/${tarball.key}`, { headers })).rejects.toThrow('aborted');
    await vi.waitFor(() =>
      expect(site.events).toMatchObject([{ type: 'warning', message: expect.stringMatching(/is damaged/) }]),
    );
  });

  test('a client that hangs up leaves no file open and no warning', async () => {
    const site = await testSite();
    const tarball = await tarballOf(site, await makeBuild(site, packed(Buffer.alloc(40 << 20))));
    const reads = vi.spyOn(site.store, 'get');
    const [response] = await once(get(`${site.archive}${tarball.key}`, { agent: false }), 'response');
    response.destroy();
    const bodies = reads.mock.settledResults.flatMap(({ value }: any) => value?.body ?? []);
    await vi.waitFor(() => expect(bodies.every((body) => body.destroyed)).toBe(true), 30_000);
    expect((await site.get('/')).status).toBe(200);
    expect(site.events).toEqual([]);
  });

  test('an odd name stays text in the listing and in the headers', async () => {
    const site = await testSite();
    const name = `<b>"é'; #100%?😀.bin`;
    writeFiles(site.store.locate(''), { [`odd/${name}`]: 'x' });
    const page = (await site.get('/archive/odd/')).text;
    expect(page).not.toContain('<b>');
    const reply = await site.get(`/archive/odd/${encodeURIComponent(name)}`);
    const [, plain, exact] = /^attachment; filename="(.*)"; filename\*=UTF-8''([^']*)$/.exec(
      reply.headers['content-disposition'],
    )!;
    expect([plain, decodeURIComponent(exact)]).toEqual(['_b_____ _100____.bin', name]);
  });

  test.each([
    ['a.html', 'text/html'],
    ['a.svg', 'text/plain'],
    ['a.xml', 'text/plain'],
    ['a.js', 'application/octet-stream'],
    ['a.xhtml', 'application/octet-stream'],
  ])('%s is sent as %s, in a sandbox', async (name, type) => {
    const site = await testSite();
    writeFiles(site.store.locate(''), { [name]: '<script></script>' });
    const { headers } = await site.get(`/archive/${name}`);
    expect(headers['content-type'].split(';')[0]).toBe(type);
    expect(headers['content-security-policy']).toMatch(/^sandbox allow-downloads; default-src 'none'/);
    expect(headers['x-content-type-options']).toBe('nosniff');
  });
});

describe('the edge of the store', () => {
  test('no path leaves it, or reaches its dot-folders', async () => {
    const site = await testSite();
    await makeBuild(site, packed());
    writeFiles(site.store.locate(''), { '.feeds/x': 'product: hidden' });
    const paths = [
      '../shiplane.yaml',
      '%2e%2e/shiplane.yaml',
      '..%2fshiplane.yaml',
      '..%5cshiplane.yaml',
      '../',
      'lite/../../',
    ];
    paths.push(
      `${site.folder}/shiplane.yaml`,
      '.feeds/x',
      '.feeds/',
      'format.json%00',
      'lite%2f2.1.0/',
      '/',
      'x'.repeat(900),
    );
    paths.push('../2.1.0/1/x.sha256', '%252e%252e/shiplane.yaml');
    for (const path of paths) expect([path, (await site.get(`/archive/${path}`)).status]).toEqual([path, 404]);
    expect((await site.get('/archive/%ff')).status).toBe(400);
  });

  test('a link in it is not followed, and a pipe is not opened', async () => {
    const site = await testSite();
    await makeBuild(site, packed());
    const root = site.store.locate('');
    symlinkSync(join(site.folder, 'shiplane.yaml'), join(root, 'file'));
    symlinkSync(site.folder, join(root, 'folder'));
    symlinkSync(join(root, 'loop'), join(root, 'loop'));
    execFileSync('mkfifo', [join(root, 'pipe')]);
    for (const path of ['file', 'folder', 'folder/', 'folder/shiplane.yaml', 'loop', 'pipe'])
      expect([path, (await site.get(`/archive/${path}`)).status]).toEqual([path, 404]);
  });

  test('the store itself may be a link', async () => {
    const site = await testSite('product: lite\nstore: link', { files: { 'real/a.txt': 'here' } });
    symlinkSync(join(site.folder, 'real'), join(site.folder, 'link'));
    expect((await site.get('/archive/a.txt')).text).toBe('here');
  });
});
