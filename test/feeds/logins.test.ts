import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { openFeed } from '../../src/feeds/feed.js';
import { filterEnvironment, findSettingsVariables } from '../../src/process/environment.js';
import { promote } from '../../src/release/promote/promote.js';
import { failureOf, feedPipeline, freshScope, makeBuild, outcomesOf, parseConfig } from '../support/rig.js';
import { startRegistry } from '../support/services/registry.js';

let registry;
beforeAll(async () => {
  registry = await startRegistry({ packages: { '**': { access: '$authenticated', publish: '$authenticated' } } });
});
afterEach(() => vi.useRealTimers());

async function setUp(feed, env = {}) {
  // A login in .npmrc that works, and must not stand in for the feed's own.
  const pipeline = await feedPipeline(registry.url, undefined, { feed, env, files: { '.npmrc': registry.npmrc } });
  await makeBuild(pipeline, { packages: [{ name: `${freshScope()}/a` }] });
  return { pipeline, go: () => promote(pipeline, 1, { to: 'public' }) };
}

describe('tokenCommand', () => {
  it("runs beside the pipeline file with the cloud's credentials, once until its token is old", async () => {
    const tokenCommand = 'echo run >> runs; echo chatter >&2; printf "\\xef\\xbb\\xbf%s\\r\\n" "${AWS_STAND_IN}"';
    const { go, pipeline } = await setUp({ tokenCommand }, { AWS_STAND_IN: registry.token });
    expect(outcomesOf(await go())).toEqual(['published']);
    expect(pipeline.secrets.mask(registry.token)).toBe('***');
    const runs = () => readFileSync(join(pipeline.folder, 'runs'), 'utf8');
    expect(runs()).toBe('run\n');
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 12 * 3600_000 });
    await openFeed(pipeline, 'public');
    expect(runs()).toBe('run\nrun\n');
  });

  it.each([
    ['echo printed-value; echo "no role for printed-value" >&2; exit 255', 'exited with code 255: no role for ***'],
    ['no-such-program | cat', 'command not found'],
    ['true', 'printed nothing'],
    ['echo Welcome; echo printed-value', 'something other than a bare token'],
    [`echo '{"authorizationToken":"printed-value"}'`, 'something other than a bare token'],
  ])('is refused, and its output is not shown: %s', async (tokenCommand, cause) => {
    const { message, exitCode } = await failureOf((await setUp({ tokenCommand })).go());
    expect([exitCode, message]).toEqual([2, expect.stringMatching(/^feeds\.public\.tokenCommand /)]);
    expect(message).toContain(cause);
    expect(message).not.toContain('printed-value');
  });
});

it('a dry run only warns of a tokenCommand that fails', async () => {
  const { pipeline } = await setUp({ tokenCommand: 'exit 3' });
  const { warnings } = await promote(pipeline, 1, { to: 'public', dryRun: true });
  expect(warnings).toContainEqual(expect.stringContaining('tokenCommand exited with code 3'));
});

describe('authEnv', () => {
  it('is sent as Basic, and masked in each form', async () => {
    const login = `tester:${registry.password}`;
    const { go, pipeline } = await setUp({ authEnv: 'LOGIN' }, { LOGIN: `${login}\r\n` });
    expect(outcomesOf(await go())).toEqual(['published']);
    expect(pipeline.secrets.mask(`${login} ${registry.password} ${btoa(login)}`)).toBe('*** *** ***');
  });

  it.each([
    [undefined, 'no-credentials'],
    [btoa('tester:secret'), 'bad-token'],
    ['tester:', 'bad-token'],
    ['tester:wrong:password', 'feed-unauthorized'],
  ])('that is %j is refused by name', async (LOGIN, code) => {
    const error = await failureOf((await setUp({ authEnv: 'LOGIN' }, { LOGIN })).go());
    expect([error.code, `${error.message} ${error.hint}`]).toEqual([code, expect.stringContaining('LOGIN')]);
  });
});

describe('the pipeline file', () => {
  const parse = (feeds) => parseConfig(`product: a\nfeeds: ${feeds}`, '/shiplane.yaml', {});

  it.each([
    ['{ public: { tokenEnv: A, tokenCommand: b } }', 'cannot be used with tokenEnv'],
    ['{ public: { authEnv: A, readTokenEnv: B } }', 'cannot be used with authEnv'],
    ['{ public: { staged: true } }', 'an embedded feed has no staging'],
    ['{ qe: { url: "https://npm.example.com/", staged: true } }', 'cannot wait for a person'],
  ])('may not say %s', (feeds, cause) => {
    expect(() => parse(feeds)).toThrow(cause);
  });

  it("names variables that no build's command gets", () => {
    const config = parse('{ qe: { authEnv: ONE }, public: { readTokenEnv: TWO } }');
    const env = filterEnvironment({ ONE: 'a:b', TWO: 'c', OTHER: 'd' }, config, findSettingsVariables([]));
    expect([env.ONE, env.TWO, env.OTHER]).toEqual([undefined, undefined, 'd']);
  });
});
