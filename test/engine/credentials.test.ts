import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../../src/commands/run.js';
import { build, test as runTests } from '../../src/commands/stage.js';
import { readArtifact } from '../../src/store/artifacts.js';
import { reply, startFaultProxy } from '../support/fakes/fault-proxy.js';
import { tempFolder } from '../support/files/folders.js';
import { packageBytes } from '../support/files/tarballs.js';
import { failureOf, PACK, scrapedProduct } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

const SECRET = 'a-secret-for-the-tests';
const LIB = { 'lib/package.json': { name: 'lib', version: '1.0.0' } };
const login = (variable, url = 'http://127.0.0.1:1/') => `${url.slice('http:'.length)}:_authToken=\${${variable}}\n`;
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

test('a kept file changes only where it is text that holds a secret, and a binary that holds one is left out', async () => {
  const unchanged = {
    'a.json': Buffer.from('{"url":"http://127.0.0.1:4984","pkg":"@lite/core"}'),
    'a.bin': Buffer.from('\0\xff https://user:example@host/ \x01', 'latin1'),
    'a.txt': utf16('grüße\r\n'),
  };
  const texts = (secret) => ({
    'latin1.txt': Buffer.from(`é ${secret}`, 'latin1'),
    'little.txt': utf16(`é ${secret}`),
    'big.txt': utf16(`é ${secret}`).swap16(),
  });
  const made = tempFolder({ ...unchanged, ...texts(SECRET), core: `${'x'.repeat(70_000)}${SECRET}\0` });
  const product = await scrapedProduct(
    { editions: { default: { run: `${PACK} pack lib; cp "$MADE"/* "$SHIPLANE_OUT"` } } },
    { files: LIB, env: { MADE: made, API_TOKEN: SECRET } },
  );
  await build(product.pipeline);
  const [step] = (await product.state()).steps.filter(({ stage }) => stage === 'build');
  const kept = await Promise.all(step!.fact!.files!.map((file) => readArtifact(product.pipeline.store, file)));
  expect(kept.sort(Buffer.compare)).toEqual(Object.values({ ...unchanged, ...texts('***') }).sort(Buffer.compare));
  expect(product.pipeline.events).toContainEqual({
    type: 'warning',
    message: expect.stringContaining('core is not kept'),
  });
});

test.each([
  [undefined, 'true'],
  ['false', 'false'],
])('with CI=%s a command sees CI=%s, and no credential that a settings file names', async (CI, seen) => {
  const names = ['OF_PIPELINE', 'OF_USER', 'OF_MACHINE', 'OF_SOURCE', 'OF_YARN', 'OF_HOME_YARN'];
  const home = tempFolder({
    user: login('OF_USER'),
    machine: login('OF_MACHINE'),
    '.yarnrc.yml': 'npmAuthToken: ${OF_HOME_YARN}',
  });
  const product = await scrapedProduct(
    { editions: { default: { run: `${PACK} pack lib; env > "$NOTES/env"` } } },
    {
      files: { ...LIB, 'a/b/.npmrc': utf16(login('OF_SOURCE')), '.yarnrc.yml': 'npmAuthToken: "${OF_YARN}"' },
      beside: { '.npmrc': `${login('OF_PIPELINE')}cache=\${PLAIN}` },
      env: {
        ...Object.fromEntries(names.map((name) => [name, `${SECRET}-${name}`])),
        COPY: `Bearer ${SECRET}-OF_USER`,
        PLAIN: 'stays',
        CI,
        HOME: home,
        npm_config_userconfig: join(home, 'user'),
        npm_config_globalconfig: join(home, 'machine'),
      },
    },
  );
  await build(product.pipeline);
  const env = readFileSync(join(product.notes, 'env'), 'utf8');
  expect(env).not.toContain(SECRET);
  expect(env.split('\n')).toEqual(
    expect.arrayContaining([`CI=${seen}`, 'PLAIN=stays', ...names.map((name) => `${name}=`)]),
  );
});

test('an install that lacks a withheld token names it, and works once env passes it on', async () => {
  const registry = await startRegistry();
  const dependency = { name: 'private', version: '1.0.0' };
  await registry.publish(dependency, packageBytes(dependency));
  const proxy = await startFaultProxy(registry.url);
  proxy.fault = ({ headers }) => (headers.authorization === `Bearer ${registry.token}` ? undefined : reply(401));
  const productWith = (config) =>
    scrapedProduct(config, {
      files: {
        'package.json': { name: 'lib', version: '1.0.0', dependencies: { private: '1' }, scripts: { build: 'true' } },
        '.npmrc': login('READ_KEY', proxy.url),
        'tests/a.js': '',
      },
      env: { READ_KEY: registry.token, npm_config_registry: proxy.url, npm_config_cache: tempFolder() },
    });
  const hint = /withheld READ_KEY.*env: \{ READ_KEY: "\$\{READ_KEY\}" \}/;

  const bare = await productWith({ editions: { recipe: {}, own: { run: 'npm install' } } });
  await failureOf(build(bare.pipeline));
  const [recipe, own] = (await bare.state()).steps.filter(({ stage }) => stage === 'build');
  expect(recipe!.fact!.message).toMatch(hint);
  expect(await bare.log(own!.id)).toMatch(hint);

  const passed = await productWith({
    editions: { default: { env: { READ_KEY: '${READ_KEY}' } } },
    unit: { package: { cwd: 'tests', run: 'true' } },
  });
  await run(passed.pipeline, 1, { until: 'internal' });
  await failureOf(runTests(passed.pipeline));
  const steps = (await passed.state()).steps.filter(({ stage }) => stage !== 'scrape');
  expect(steps.map(({ status }) => status)).toEqual(['passed', 'failed']);
  expect(steps[1]!.fact!.message).toMatch(hint);
});
