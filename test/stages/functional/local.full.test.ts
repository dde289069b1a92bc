import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { functionalPipeline } from '../../support/rig.js';
import { unusedPort } from '../../support/services/ports.js';
import { HANG, lifeOnAnyHost, SERVE } from './on-any-host.js';

describe('on this machine', () => lifeOnAnyHost(() => ({ host: 'local' })));

describe("a host's lease", () => {
  const sharing = async (suites) => ({
    leases: { wait: '0s' },
    functional: { services: { db: { start: SERVE, ready: { port: await unusedPort() } } }, suites },
  });

  it("makes one process's suites take turns on a fixed port, however short the wait", async () => {
    const rig = await functionalPipeline(await sharing({ a: { run: 'true' }, b: { run: 'true' }, c: { run: 'true' } }));
    expect((await rig.run({ concurrency: 3 })).error).toBeUndefined();
  });

  it('keeps other builds and products off the host, and lets another job of the same build wait', async () => {
    const rig = await functionalPipeline(await sharing({ a: { run: HANG }, b: { run: 'true' } }));
    const other = await rig.nextBuild();
    const first = rig.start('functional', '1', '--suite', 'a');
    await rig.noted('suite');

    const refused = await rig.run({ build: other.number, suites: ['b'] });
    expect(refused.error).toMatchObject({ exitCode: 4, code: 'lease-held' });
    expect(refused.steps.map(({ status }) => status)).toEqual(['pending', 'pending']);

    const stranger = await functionalPipeline({
      ...(await sharing({ a: { run: 'true' } })),
      product: 'other',
      store: rig.pipeline.store.locate(''),
    });
    expect((await stranger.run()).error).toMatchObject({ exitCode: 4, code: 'lease-held' });

    const asked = Date.now();
    const second = rig.run({ build: 1, suites: ['b'] });
    await expect
      .poll(() => rig.pipeline.events.filter(({ type }) => type === 'waiting').length, { timeout: 120_000 })
      .toBeGreaterThan(1);
    writeFileSync(join(rig.notes, 'go'), '');
    expect([(await second).error, (await first.done).code]).toEqual([undefined, 0]);
    // It was told twice to wait, a second apart, and that is no part of its duration.
    expect(Date.parse((await second).steps[1]!.fact!.startedAt)).toBeGreaterThan(asked + 900);
  });
});
