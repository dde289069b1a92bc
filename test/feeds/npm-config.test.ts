import { join } from 'node:path';
import NpmsOwnConfig from '@npmcli/config';
import { describe, expect, it } from 'vitest';
import { createInvocation } from '../../src/core/invocation.js';
import { NpmConfig } from '../../src/feeds/npm-config.js';
import { tempFolder } from '../support/files/folders.js';

async function load(files, env = {}) {
  const root = tempFolder({ 'project/package.json': {}, 'project/pipeline/lite.yaml': '', ...files });
  const invocation = createInvocation({ env: { HOME: join(root, 'home'), PREFIX: root, ...env } });
  return { npm: await NpmConfig.load(invocation, join(root, 'project/pipeline')), secrets: invocation.secrets };
}

const FEED = 'https://npm.example.com/repository/qe/';

describe("npm's settings", () => {
  it('come from the environment, then the project, the user and the machine', async () => {
    const files = {
      'project/.npmrc': 'a=project\nb=project',
      'home/.npmrc': 'b=user\nc=user',
      'etc/npmrc': 'c=global\nd=global',
    };
    const { npm } = await load(files, { NPM_CONFIG_A: 'env' });
    expect([...'abcd'].map((key) => npm.text(key))).toEqual(['env', 'project', 'user', 'global']);
  });

  it('come from the file that NPM_CONFIG_USERCONFIG names, as actions/setup-node writes it', async () => {
    const folder = tempFolder({ npmrc: '//npm.example.com/:_authToken=${NODE_AUTH_TOKEN}' });
    const env = { NPM_CONFIG_USERCONFIG: join(folder, 'npmrc') };
    expect((await load({}, { ...env, NODE_AUTH_TOKEN: 't' })).npm.authorizationFor(FEED)).toBe('Bearer t');
    expect((await load({}, env)).npm.authorizationFor(FEED)).toBeUndefined();
  });

  it('give the login with the longest path, and none of another port or path', async () => {
    const lines = ['//npm.example.com/:_authToken=host', '//npm.example.com/repository/qe:_auth=cWU6cHc='];
    const { npm } = await load({ 'home/.npmrc': lines.join('\n') });
    expect(npm.authorizationFor(FEED)).toBe('Basic cWU6cHc=');
    expect(npm.authorizationFor('https://npm.example.com/repository/qe2/')).toBe('Bearer host');
    expect(npm.authorizationFor('https://npm.example.com:8443/')).toBeUndefined();
  });

  it("give a scope's registry, else the usual one", async () => {
    const { npm } = await load({
      'home/.npmrc': '@lite:registry=https://a.example.com/x\nregistry=https://b.example.com',
    });
    expect(['@lite/a', '@other/a'].map((name) => npm.registryFor(name))).toEqual([
      'https://a.example.com/x/',
      'https://b.example.com/',
    ]);
  });

  it.each(['${A}-${B}', '${UNSET?}x', '\\${A}', '\\\\\\\\${A}', '"a;b#c"', 'a ; comment', "' a '", '$A'])(
    "give the value %s as npm's own reader does",
    async (value) => {
      const cwd = tempFolder({ 'package.json': {}, '.npmrc': `key=${value}` });
      const env = { HOME: tempFolder(), PREFIX: tempFolder(), A: 'one', B: 'two' };
      const definitions = { userconfig: { type: NpmsOwnConfig.typeDefs.path.type, default: '~/.npmrc' } };
      const own = new NpmsOwnConfig({ definitions, shorthands: {}, npmPath: cwd, argv: [], cwd, env: { ...env } });
      await own.load();
      expect((await NpmConfig.load(createInvocation({ env }), cwd)).text('key')).toBe(own.get('key'));
    },
  );

  const text = '//npm.example.com/:_authToken = "npm_secret_value"\r\n\r\n; café\r\n';

  it.each([
    ['CRLF', Buffer.from(text)],
    ['a byte-order mark', Buffer.from(`\ufeff${text}`)],
    ['UTF-16, as PowerShell writes', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['Latin-1', Buffer.from(text, 'latin1')],
  ])('are read from a file with %s, and its token is masked', async (_, bytes) => {
    const { npm, secrets } = await load({ 'home/.npmrc': bytes });
    expect(npm.authorizationFor(FEED)).toBe('Bearer npm_secret_value');
    expect(secrets.mask('npm_secret_value')).toBe('***');
  });
});
