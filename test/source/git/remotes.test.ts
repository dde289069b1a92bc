import { execFile } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  lstatSync,
  readdirSync,
  readFileSync,
  renameSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { toShiplaneError } from '../../../src/core/errors.js';
import { findBuildState } from '../../../src/engine/context.js';
import { trimCache } from '../../../src/source/cache.js';
import { readScrapedProjects } from '../../../src/source/changes/changes.js';
import { checkSource } from '../../../src/source/check.js';
import { scrape } from '../../../src/stages/scrape/scrape.js';
import { tempFolder, writeFiles } from '../../support/files/folders.js';
import { gitServer, gitTrace, pinnedManifest, treeOf, untarred } from '../../support/rig.js';

async function listen(handle) {
  const server = createServer(handle);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `127.0.0.1:${(server.address() as any).port}`;
}

/** Git's own HTTP backend, behind a password. */
function listenWithLogin(root, login) {
  return listen((request, response) => {
    if (request.headers.authorization !== `Basic ${btoa(login)}`)
      return response.writeHead(401, { 'www-authenticate': 'Basic realm="git"' }).end();
    const [path, query = ''] = request.url.split('?');
    const env = {
      PATH: process.env.PATH,
      GIT_PROJECT_ROOT: root,
      GIT_HTTP_EXPORT_ALL: '1',
      PATH_INFO: path,
      QUERY_STRING: query,
      REQUEST_METHOD: request.method,
      CONTENT_TYPE: request.headers['content-type'] ?? '',
    };
    const backend = execFile('git', ['http-backend'], { env, encoding: 'buffer' }, (_error, reply) => {
      const end = reply.indexOf('\r\n\r\n');
      response.setHeader(
        'content-type',
        /Content-Type: (.*)/.exec(reply.toString('latin1', 0, end))?.[1] ?? 'text/plain',
      );
      response.end(reply.subarray(end + 4));
    });
    request.pipe(backend.stdin!.on('error', () => undefined));
  });
}

/** A `git` for PATH that runs `script` once, just before the first fetch. */
function beforeFirstFetch(script) {
  const bin = tempFolder({ pending: '' });
  const wrapper = `#!/bin/sh\nPATH='${process.env.PATH}'\ncase " $* " in *" fetch "*) rm '${bin}/pending' 2>/dev/null && (${script}) >&2;; esac\nexec git "$@"\n`;
  writeFileSync(join(bin, 'git'), wrapper);
  chmodSync(join(bin, 'git'), 0o755);
  return { PATH: bin + delimiter + process.env.PATH };
}

describe('revisions', () => {
  it('finds the commit of each kind, and none looks changed at the next poll', async () => {
    const server = gitServer({ app: { f: 'first' } });
    const first = server.heads.app;
    server.git('app', 'tag', 'light');
    server.git('app', 'tag', '-a', '-m', 'note', 'annotated');
    server.git('app', 'tag', 'main');
    server.git('app', 'branch', 'feature/main', first);
    server.git('app', 'update-ref', 'refs/changes/01/1/1', first);
    const second = server.push('app', { f: 'second' });
    server.git('app', 'branch', 'cafe', second);
    const revisions = {
      main: second,
      'refs/heads/main': second,
      'feature/main': first,
      cafe: second,
      HEAD: second,
      light: first,
      annotated: first,
      'refs/tags/main': first,
      'refs/changes/01/1/1': first,
      [first]: first,
      [first.toUpperCase()]: first,
      [first.slice(0, 8)]: first,
      [server.git('app', 'rev-parse', 'annotated')]: first,
    };
    const projects = Object.keys(revisions).map(
      (revision, at) => `<project name="app" path="${at}" revision="${revision}"/>`,
    );
    const pipeline = await server.pipeline(projects.join(''));
    await scrape(pipeline);
    const found = await readScrapedProjects(pipeline.store, (await findBuildState(pipeline)).source!);
    expect(Object.fromEntries(found.map(({ revision, commit }) => [revision, commit]))).toEqual(revisions);
    expect((await scrape(pipeline)).changed).toBe(false);
  });

  it('follows a force push on a machine that has the old commit in its cache', async () => {
    const server = gitServer({ app: { f: 'base' } });
    server.push('app', { f: 'dropped', gone: 'dropped' });
    const pipeline = await server.pipeline('<project name="app"/>');
    await scrape(pipeline);
    server.git('app', 'reset', '-q', '--hard', server.heads.app);
    const rewritten = server.push('app', { f: 'rewritten' });
    const result = await scrape(pipeline);
    expect(untarred(result)).toEqual({ 'app/f': 'rewritten' });
    expect(pinnedManifest(result)).toContain(`revision="${rewritten}"`);
  });

  it('names the project and the nearest branch for a revision that is not there', async () => {
    const server = gitServer({ app: {} });
    const pipeline = await server.pipeline('<project name="app" revision="mian"/>');
    await expect(scrape(pipeline)).rejects.toMatchObject({
      exitCode: 2,
      message: expect.stringMatching(/app/),
      hint: 'Did you mean "main"?',
    });
    for (const revision of ['f'.repeat(40), 'main:refs/heads/x', 'ma*']) {
      pipeline.rewrite(`<project name="app" revision="${revision}"/>`);
      await expect(scrape(pipeline)).rejects.toMatchObject({
        code: 'unknown-revision',
        message: expect.stringContaining(revision),
      });
    }
  });

  it('names a branch to use when the default one was never pushed', async () => {
    const server = gitServer({ app: {} });
    server.git('app', 'symbolic-ref', 'HEAD', 'refs/heads/master');
    const pipeline = await server.pipeline('', { source: { manifest: undefined, repo: server.at('app') } });
    await expect(scrape(pipeline)).rejects.toMatchObject({ hint: expect.stringMatching(/"main", in source.branch/) });
  });

  it('gets a pinned commit through upstream, or in full, from a server that will not send it by id', async () => {
    const server = gitServer({ review: { f: 'base' }, old: { f: 'wanted' } }, { 'protocol.version': '0' });
    server.push('old', { f: 'later' });
    const wanted = server.push('review', { f: 'wanted' });
    server.git('review', 'update-ref', 'refs/review/1', server.push('review', { f: 'later' }));
    server.git('review', 'reset', '-q', '--hard', server.heads.review);
    const pipeline = await server.pipeline(`<project name="review" revision="${wanted}" upstream="refs/review/1"/>
      <project name="old" revision="${server.heads.old}" clone-depth="1" upstream="main"/>`);
    expect(untarred(await scrape(pipeline))).toEqual({ 'review/f': 'wanted', 'old/f': 'wanted' });
  });

  it('polls each repository once, and no pinned or ignored one', async () => {
    const server = gitServer({ app: {}, vendor: {}, docs: {} });
    server.git('app', 'branch', 'next');
    const trace = gitTrace();
    const { vendor } = server.heads;
    const pipeline = await server.pipeline(
      `<project name="app"/><project name="app" path="next" revision="next"/><project name="docs"/>
       <project name="vendor" revision="${vendor}"/><project name="vendor" path="short" revision="${vendor.slice(0, 9)}"/>`,
      { env: trace.env, source: { ignore: ['docs'] } },
    );
    await scrape(pipeline);
    trace.commands();
    await scrape(pipeline);
    expect(trace.commands().filter((line) => !line.startsWith('upload-pack'))).toEqual([
      expect.stringMatching(/^ls-remote .*\/app$/),
    ]);
  });
});

describe('a push between the poll and the fetch', () => {
  it.each([
    ['a new commit', 'git commit -qam late', 'polled'],
    [
      'a force push that destroys the polled commit',
      'git commit -qa --amend -m late && git reflog expire --expire=now --all && git gc -q --prune=now',
      'late',
    ],
  ])('leaves the tarball and the pinned manifest in agreement after %s', async (_what, script, content) => {
    const server = gitServer({ app: { f: 'polled' } });
    const env = beforeFirstFetch(`cd '${server.at('app')}' && echo late | tr -d '\\n' > f && ${script}`);
    const result = await scrape(await server.pipeline('<project name="app"/>', { env }));
    expect(server.git('app', 'show', 'main:f')).toBe('late');
    expect(untarred(result)).toEqual({ 'app/f': content });
    expect(server.git('app', 'show', `${/revision="(\w+)"/.exec(pinnedManifest(result))![1]}:f`)).toBe(content);
    expect(result.build).toBe('2.1.0-1');
  });
});

describe('a remote that cannot be read', () => {
  const unreadable = (pattern) => ({ exitCode: 4, code: 'remote-unreadable', message: expect.stringMatching(pattern) });

  it('is an error that names the project, and never a change', async () => {
    const server = gitServer({ app: {}, lib: {} });
    const pipeline = await server.pipeline('<project name="app"/><project name="lib" path="vendor/lib"/>');
    await scrape(pipeline);
    renameSync(server.at('lib'), server.at('away'));
    await expect(scrape(pipeline)).rejects.toMatchObject(unreadable(/lib \(at vendor\/lib\)/));
    expect((await checkSource(pipeline, { online: true })).faults).toMatchObject([unreadable(/lib/)]);
    expect(await checkSource(pipeline)).toEqual({ projects: 2, faults: [], warnings: [] });
    renameSync(server.at('away'), server.at('lib'));
    expect(await scrape(pipeline)).toMatchObject({ changed: false, build: '2.1.0-1' });
  });

  it('is given up on when it stalls, in a poll and in a fetch', async () => {
    const fetch = `http://${await listen(() => undefined)}`;
    const pipeline = await gitServer().pipeline('<project name="app"/>', { fetch, source: { timeout: '100ms' } });
    await expect(scrape(pipeline)).rejects.toMatchObject(unreadable(/app.*no answer/));
    pipeline.rewrite(`<project name="app" revision="${'a'.repeat(40)}"/>`);
    await expect(scrape(pipeline)).rejects.toMatchObject(unreadable(/app.*no answer/));
  });

  it("gets no prompt when it wants a password, and takes one from the user's credential helper", async () => {
    const { root } = gitServer({ app: { f: 'private' } });
    const fetch = `http://${await listenWithLogin(root, 'ci:letmein')}`;
    const dialogue = join(tempFolder({ ask: '#!/bin/sh\ntouch "$0.shown"\n' }), 'ask');
    chmodSync(dialogue, 0o755);
    const onDesktop = await gitServer().pipeline('<project name="app"/>', { fetch, env: { SSH_ASKPASS: dialogue } });
    await expect(scrape(onDesktop)).rejects.toMatchObject(unreadable(/app/));
    expect(existsSync(`${dialogue}.shown`)).toBe(false);

    const helped = gitServer({}, { 'credential.helper': '!f() { echo username=ci; echo password=letmein; }; f' });
    expect(untarred(await scrape(await helped.pipeline('<project name="app"/>', { fetch })))).toEqual({
      'app/f': 'private',
    });
  });

  it('keeps a password that it refuses out of the error, the events and the cache', async () => {
    const server = gitServer({ app: {} });
    const fetch = `http://ci:s3cret-of-old@${await listenWithLogin(server.root, 'ci:letmein')}`;
    const pipeline = await server.pipeline('<project name="app"/>', { fetch });
    const error = await scrape(pipeline).catch((thrown) => thrown);
    expect(error).toMatchObject(unreadable(/project app/));
    const shown = [error.message, error.hint, pipeline.events, treeOf(server.env.XDG_CACHE_HOME)];
    expect(JSON.stringify(shown)).not.toContain('s3cret');
  });

  it.each([
    ['a password', 'ci:s3cr%40t-word', 'ci:s3cr@t-word', 's3cr'],
    ['a password with a slash', 'ci:s3cr/t+word=', 'ci:s3cr/t+word=', 's3cr'],
    ['a token', 'tok3n0123456789abcdefghij', 'tok3n0123456789abcdefghij:', 'tok3n'],
  ])(
    'uses %s in its URL, and puts it in no event, command line, cache or store',
    async (_what, written, login, secret) => {
      const server = gitServer({ app: { f: 'private' } });
      const trace = gitTrace();
      const fetch = `http://${written}@${await listenWithLogin(server.root, login)}`;
      const pipeline = await server.pipeline('<project name="app"/>', { fetch, env: trace.env });
      const result = await scrape(pipeline);
      expect(untarred(result)).toEqual({ 'app/f': 'private' });
      pipeline.rewrite('<project name="app" revision="absent"/>');
      const { message, hint } = await scrape(pipeline).catch((error) => error);
      const kept = [treeOf(join(pipeline.folder, '.shiplane')), treeOf(server.env.XDG_CACHE_HOME)];
      expect(trace.text()).toContain('remote-http');
      expect(JSON.stringify([kept, pipeline.events, trace.text(), message, hint])).not.toContain(secret);
    },
  );
});

describe('the cache', () => {
  const filesUnder = (folder) =>
    readdirSync(folder, { recursive: true, encoding: 'utf8' })
      .map((name) => join(folder, name))
      .filter((path) => lstatSync(path).isFile());

  it('makes a scrape cost what changed', async () => {
    const server = gitServer({ big: { f: 'big' }, small: { f: '1' } });
    const trace = gitTrace();
    const pipeline = await server.pipeline('<project name="big"/><project name="small"/>', { env: trace.env });
    await scrape(pipeline);
    trace.commands();
    server.push('small', { f: '2' });
    expect(untarred(await scrape(pipeline))).toEqual({ 'big/f': 'big', 'small/f': '2' });
    expect(trace.commands().filter((line) => /^(fetch|archive) /.test(line))).toEqual([
      expect.stringMatching(/^fetch .*small/),
      expect.stringMatching(/^archive .*small/),
    ]);
  });

  it.each([
    ['every file', /./],
    ['the packs and the parts', /(\.pack|deflate)$/],
  ])('is rebuilt after damage to %s', async (_what, pattern) => {
    const server = gitServer({ app: { f: 'one', g: 'same '.repeat(99) }, lib: { f: 'lib' } });
    const pipeline = await server.pipeline('<project name="app"/><project name="lib"/>');
    const before = untarred(await scrape(pipeline));
    for (const file of filesUnder(server.env.XDG_CACHE_HOME).filter((path) => pattern.test(path))) {
      const bytes = readFileSync(file);
      chmodSync(file, 0o644);
      writeFileSync(file, bytes.fill(0x55, bytes.length >> 2, bytes.length - (bytes.length >> 2)));
    }
    server.push('app', { f: 'two' });
    expect(untarred(await scrape(pipeline))).toEqual({ ...before, 'app/f': 'two' });
  });

  it('says that its disk is full, and blames no repository', async () => {
    const bin = tempFolder({ git: `#!/bin/sh\nPATH='${process.env.PATH}'\nulimit -f 1\nexec git "$@"\n` });
    chmodSync(join(bin, 'git'), 0o755);
    const server = gitServer({ app: { f: 'one' } });
    const env = { PATH: bin + delimiter + process.env.PATH };
    const pipeline = await server.pipeline('<project name="app"/>', { fetch: server.root, env });
    expect(await scrape(pipeline).catch(toShiplaneError)).toMatchObject({ exitCode: 4, code: 'disk-full' });
  });

  it('drops the least recently used entries when it is over its size, but none in use', async () => {
    const cache = tempFolder();
    const hoursIdle = {
      'mirrors/oldest': 9,
      'parts/older': 8,
      'parts/old': 7,
      'parts/draft-left': 2,
      'parts/in-use': 0,
    };
    for (const [entry, hours] of Object.entries(hoursIdle)) {
      writeFiles(cache, { [`shiplane/source/${entry}/data`]: Buffer.alloc(1000) });
      const when = new Date(Date.now() - hours * 3_600_000);
      utimesSync(join(cache, 'shiplane/source', entry), when, when);
    }
    await trimCache({ XDG_CACHE_HOME: cache }, 3000);
    expect(Object.keys(hoursIdle).filter((entry) => existsSync(join(cache, 'shiplane/source', entry)))).toEqual([
      'parts/old',
      'parts/in-use',
    ]);
  });
});
