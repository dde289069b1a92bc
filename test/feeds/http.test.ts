import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { openFeed } from '../../src/feeds/feed.js';
import { loopbackCertificate } from '../support/files/certificate.js';
import { tempFolder } from '../support/files/folders.js';
import { failureOf, testPipeline } from '../support/rig.js';
import { listenOnLoopback } from '../support/services/registry.js';
import { startTunnel } from '../support/services/tunnel.js';

const answer = (who) => (_request, response) => response.end(JSON.stringify({ name: 'a', 'dist-tags': { from: who } }));
const tls = loopbackCertificate();
const client = loopbackCertificate();
const pems = tempFolder({ 'ca.pem': tls.cert, 'client.pem': client.cert, 'client.key': client.key });
const cafile = `cafile=${join(pems, 'ca.pem')}\n`;

/** Who answers a read of the feed at `url`, with this .npmrc and these variables and none of the machine's. */
async function whoAnswers(url, npmrc, env = {}) {
  const pipeline = await testPipeline({ product: 'lite', feeds: { qe: { url } } }, { files: { '.npmrc': npmrc } });
  const alone = { HOME: tempFolder(), PREFIX: tempFolder(), npm_config_fetch_retries: '0', ...env };
  const feed = await openFeed({ ...pipeline, env: alone }, url ? 'qe' : 'internal');
  return (await feed.fetchPackument('a')).tags.get('from');
}

describe('a feed with its own certificate authority', () => {
  it('is trusted through cafile, ca or strict-ssl=false, and otherwise refused at once', async () => {
    const url = await listenOnLoopback(createSecureServer(tls, answer('feed')), 'https');
    for (const npmrc of [cafile, `ca[]=${JSON.stringify(tls.cert)}`, 'strict-ssl=false'])
      expect(await whoAnswers(url, npmrc)).toBe('feed');
    expect(await failureOf(whoAnswers(url, ''))).toMatchObject({
      exitCode: 1,
      hint: expect.stringContaining('cafile'),
    });
    expect(await failureOf(whoAnswers(url, 'cafile=/no/such.pem'))).toMatchObject({ code: 'bad-npmrc' });
  });

  it('is shown the client certificate that .npmrc has for it', async () => {
    const url = await listenOnLoopback(
      createSecureServer({ ...tls, ca: client.cert, requestCert: true }, answer('feed')),
      'https',
    );
    const prefix = url.replace('https:', '');
    const npmrc = `${cafile}${prefix}:certfile=${join(pems, 'client.pem')}\n${prefix}:keyfile=${join(pems, 'client.key')}`;
    expect(await whoAnswers(url, npmrc)).toBe('feed');
    await failureOf(whoAnswers(url, cafile));
  });
});

describe('a proxy', () => {
  it('comes from .npmrc or the environment, unless noproxy names the host', async () => {
    const [url, proxy] = [await listenOnLoopback(createServer(answer('feed'))), await startTunnel(answer('proxy'))];
    expect(await whoAnswers(url, `proxy=${proxy.url}`)).toBe('proxy');
    expect(await whoAnswers(url, '', { HTTP_PROXY: proxy.url })).toBe('proxy');
    expect(await whoAnswers(url, `proxy=${proxy.url}\nnoproxy=127.0.0.1`)).toBe('feed');
    expect(await whoAnswers(url, '', { http_proxy: proxy.url, NO_PROXY: 'example.com, 127.0.0.1' })).toBe('feed');
    expect(await failureOf(whoAnswers(url, 'proxy=127.0.0.1:1'))).toMatchObject({ code: 'bad-proxy' });
  });

  it('tunnels to a secure feed, with its password and with the authority that npm trusts', async () => {
    const [url, proxy] = [
      await listenOnLoopback(createSecureServer(tls, answer('feed')), 'https'),
      await startTunnel(answer('proxy')),
    ];
    expect(await whoAnswers(url, `${cafile}https-proxy=${proxy.url.replace('//', '//me:secret@')}`)).toBe('feed');
    expect(proxy.tunnels).toMatchObject([{ 'proxy-authorization': `Basic ${btoa('me:secret')}` }]);
  });

  it('is never put before an embedded feed', async () => {
    expect(await whoAnswers(undefined, `proxy=${(await startTunnel(answer('proxy'))).url}`)).toBeUndefined();
  });
});
