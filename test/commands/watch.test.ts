import { EventEmitter, once } from 'node:events';
import { renameSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { openPipeline } from '../../src/commands/open.js';
import { runOneStage } from '../../src/commands/stage.js';
import { computeBackoff, watch } from '../../src/commands/watch.js';
import { findBuildState } from '../../src/engine/context.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { tempFolder } from '../support/files/folders.js';
import { manifestOf } from '../support/products/git-server.js';
import { gitServer, startShiplane } from '../support/rig.js';

const APP = '<project name="app"/>';
const BROKEN = { editions: { ce: { run: 'exit 1' } } };

/** Starts the watcher. `next` waits for an event that it has not given yet. */
function startWatching(pipeline) {
  const [stop, wake, news] = [new AbortController(), new EventTarget(), new EventEmitter()];
  const events = [];
  const emit = (event) => news.emit('event', events.push(event));
  const done = watch([{ ...pipeline, emit, signal: stop.signal }], { wake });
  let seen = 0;
  async function next(type, pattern = /(?:)/) {
    for (;;) {
      if (seen === events.length) await once(news, 'event');
      const event = events[seen++];
      if (event.type === type && pattern.test(JSON.stringify(event))) return event;
    }
  }
  return {
    events,
    next,
    wake: () => wake.dispatchEvent(new Event('wake')),
    stop: () => Promise.all([stop.abort(), done]),
  };
}

describe('watch', () => {
  it('outlives a failed build and a remote that is down, backs off, and never runs the failed build again', async () => {
    const server = gitServer({ app: {} });
    const watcher = startWatching(await server.pipeline(APP, { config: BROKEN, source: { interval: '5m' } }));
    await watcher.next('warning', /build failed for 2.1.0-1/);

    renameSync(server.at('app'), server.at('away'));
    for (const pause of [/10m/, /20m/]) {
      watcher.wake();
      expect((await watcher.next('waiting')).message).toMatch(pause);
    }
    renameSync(server.at('away'), server.at('app'));
    server.push('app');
    watcher.wake();
    await watcher.next('warning', /build failed for 2.1.0-2/);
    await watcher.stop();

    const started = watcher.events.filter(({ type, step }) => type === 'step-started' && step === 'build/ce');
    expect(started.map(({ build }) => build)).toEqual(['2.1.0-1', '2.1.0-2']);
    expect(watcher.events.filter(({ message }) => /Cannot read/.test(message))).toHaveLength(1);
  });

  it('backs off to half an hour at most, and never under the interval', () => {
    expect([0, 1, 4, 5, 5000].map((failures) => computeBackoff(60_000, failures) / 60_000)).toEqual([1, 2, 16, 30, 30]);
    expect(computeBackoff(3_600_000, 3)).toBe(3_600_000);
  });

  it('with once, takes up the builds that were cut short, oldest first, and then has nothing to do', async () => {
    const server = gitServer({ app: {} });
    const stages = { stress: { after: 'scrape', manual: true, run: 'exit 1' } };
    const pipeline = await server.pipeline(APP, { config: { ...BROKEN, stages } });
    await scrape(pipeline);
    // A failed manual stage does not stop a build.
    await expect(runOneStage(pipeline, 'stress')).rejects.toMatchObject({ exitCode: 1 });
    server.push('app');
    await expect(watch([pipeline], { once: true })).rejects.toMatchObject({
      exitCode: 1,
      result: { changed: true, build: '2.1.0-2', pipelines: [{ ran: [{ build: '2.1.0-1' }, { build: '2.1.0-2' }] }] },
    });
    expect(await watch([pipeline], { once: true })).toMatchObject({ changed: false, pipelines: [{ ran: [] }] });
  });

  it.each(['its own clone', 'source.repo', 'a manifest in its own clone', 'a manifest in source.repo'])(
    'follows each branch of %s, as branches come and go',
    async (kind) => {
      const server = gitServer({ app: {} });
      const [repo, manifest] = [server.at('product'), kind.includes('manifest') ? 'default.xml' : undefined];
      const source = { branches: ['main', 'release/*'], manifest, repo: kind.includes('repo') ? repo : undefined };
      const file = { 'shiplane.yaml': { product: 'lite', store: tempFolder(), source, ...BROKEN } };
      const pushVersion = (version) =>
        server.push('product', {
          ...file,
          'package.json': { version },
          'default.xml': manifestOf(`<project name="app"><annotation name="VERSION" value="${version}"/></project>`),
        });
      pushVersion('3.0.0');
      server.git('product', 'branch', 'feature');
      const cwd = source.repo ? tempFolder(file) : repo;
      const watcher = startWatching(await openPipeline({ cwd, env: { ...process.env, ...server.env } }));
      await watcher.next('warning', /main: .*3.0.0-1/);

      server.git('product', 'checkout', '-qb', 'release/2.0');
      pushVersion('2.0.1');
      server.git('product', 'checkout', '-q', 'feature');
      watcher.wake();
      await watcher.next('warning', /release\/2.0: .*2.0.1-2/);

      server.git('product', 'branch', '-D', 'release/2.0');
      server.git('product', 'checkout', '-q', 'main');
      pushVersion('3.0.1');
      watcher.wake();
      await watcher.next('note', /release\/2.0 is gone/);
      await watcher.next('warning', /main: .*3.0.1-3/);
      await watcher.stop();
      expect(watcher.events.filter(({ type }) => type === 'warning')).toHaveLength(3);
    },
  );

  it('refuses two pipelines on one line', async () => {
    const server = gitServer();
    const config = { store: tempFolder() };
    const rivals = [await server.pipeline(APP, { config }), await server.pipeline(APP, { config })];
    await expect(watch(rivals, { once: true })).rejects.toMatchObject({ exitCode: 2, code: 'same-line' });
  });

  it('watches several pipeline files, and stops cleanly in the middle of a build', async () => {
    const server = gitServer({ app: {} });
    const shared = { store: tempFolder(), editions: { ce: { run: 'echo "under way: $SHIPLANE_VERSION"; sleep 600' } } };
    const pipelines = [
      await server.pipeline(APP, { config: { ...shared, line: 'main' } }),
      await server.pipeline(APP, { config: { ...shared, line: 'release', version: '2.0.5' } }),
    ];
    const flags = pipelines.flatMap(({ config }) => ['--config', config.file]);
    const { child, printed, done } = startShiplane(['watch', '--verbose', ...flags], { env: server.env });
    await printed(/under way: 2.1.0/);
    await printed(/under way: 2.0.5/);
    child.kill('SIGTERM');
    expect(await done).toMatchObject({ code: 0, stdout: expect.stringContaining('Stopped') });
    for (const pipeline of pipelines)
      expect((await findBuildState(pipeline)).stages).toEqual({ scrape: 'passed', build: 'pending' });
  });
});
