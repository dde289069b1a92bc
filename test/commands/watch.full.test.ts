import { describe, expect, it } from 'vitest';
import { approve, reject } from '../../src/commands/approve.js';
import { Watcher } from '../../src/commands/watch.js';
import { rollback } from '../../src/release/rollback/rollback.js';
import { scrape } from '../../src/stages/scrape/scrape.js';
import { gitServer, PACK } from '../support/rig.js';

async function watchedProduct(config = {}) {
  const server = gitServer({ app: { 'package.json': '{ "name": "watched-app", "version": "0.0.0" }' } });
  const editions = { ce: { run: `${PACK} pack app` } };
  const pipeline = await server.pipeline('<project name="app"/>', { config: { editions, ...config } });
  const watcher = new Watcher(pipeline);
  /** One poll: the builds that it ran, each with the feeds that it is on, and then its errors. */
  async function poll() {
    const { poll: result, errors } = await watcher.pollAndRun();
    return [
      ...result.ran.map(({ build, feeds }) => [build, ...Object.keys(feeds)].join(' ')),
      ...errors.map(({ code }) => code),
    ];
  }
  return { server, pipeline, poll };
}

describe('watch, with real feeds', () => {
  it('leaves alone a build that has passed, was rolled back from qe, or is rejected', async () => {
    const { server, pipeline, poll } = await watchedProduct();
    expect(await poll()).toEqual(['2.1.0-1 internal qe']);
    expect(await poll()).toEqual([]);

    server.push('app');
    expect(await poll()).toEqual(['2.1.0-2 internal qe']);
    await rollback(pipeline, { feed: 'qe' });
    expect(await poll()).toEqual([]);

    server.push('app');
    await scrape(pipeline);
    await reject(pipeline, 3, { note: 'Not this one' });
    expect(await poll()).toEqual([]);
  });

  it('stops trying a shut gate, and goes on once it is approved', async () => {
    const { pipeline, poll } = await watchedProduct({ feeds: { qe: { requires: ['internal', 'approval'] } } });
    expect(await poll()).toEqual(['2.1.0-1 internal', 'gate-shut']);
    // The first try added facts of its own, among which there might have been somebody's approval.
    await poll();
    expect(await poll()).toEqual([]);
    await approve(pipeline, 1, { to: 'qe' });
    expect(await poll()).toEqual(['2.1.0-1 internal qe']);
  });
});
