import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { describeTestServer, onServer, openDevice } from './rig.mjs';

const { SHIPLANE_BUILD, SHIPLANE_PACKAGES, LITE_RUNTIME = 'node' } = process.env;
const enterprise = { skip: !SHIPLANE_PACKAGES.includes('@lite/encryption') };
const newKey = () => randomBytes(32).toString('base64');

/** Two devices that both have the document `id`. */
async function twoDevicesWith(id) {
  const phone = await openDevice();
  const laptop = await openDevice();
  await phone.put(id, { by: 'nobody' });
  await phone.push();
  await pullAll(laptop);
  return { phone, laptop };
}

/** Pulls until nothing is left, so that only the pull scenario depends on how much one pull brings. */
async function pullAll(device) {
  while ((await device.pull()).pulled > 0);
}

const { runtime, build } = await describeTestServer();

test(`rig: the test server runs this build on ${runtime}`, () => {
  assert.equal(build.number, Number(SHIPLANE_BUILD));
  assert.match(runtime, new RegExp(`^${LITE_RUNTIME}\\b`));
});

test('push: a new document, an edit and a deletion reach the server', async () => {
  const device = await openDevice();
  for (const body of [{ seat: '12A' }, { seat: '14C' }]) {
    await device.put('ticket', body);
    assert.deepEqual(await device.push(), { pushed: 1, rejected: [] });
    assert.deepEqual(await onServer('ticket'), body);
  }
  await device.delete('ticket');
  await device.push();
  assert.equal(await onServer('ticket'), null);
});

test('pull: one pull brings every document, page after page', async () => {
  const device = await openDevice();
  await device.pull();
  const airports = (await device.ids()).filter((id) => id.startsWith('airport-'));
  assert.equal(airports.length, 25, `The pull brought ${airports.length} of the 25 seeded documents`);
  assert.deepEqual(await device.get('airport-25'), { gates: 25 });
});

test('conflict: two devices that edit one document end with the same body', async () => {
  const { phone, laptop } = await twoDevicesWith('plan');
  await phone.put('plan', { by: 'phone' });
  await laptop.put('plan', { by: 'laptop', draft: true });
  await laptop.put('plan', { by: 'laptop' });
  await phone.push();

  assert.deepEqual((await laptop.push()).rejected, ['plan']);
  assert.deepEqual((await laptop.sync()).conflicts, ['plan']);
  await pullAll(phone);
  const bodies = [await phone.get('plan'), await laptop.get('plan'), await onServer('plan')];
  assert.deepEqual(bodies, Array(3).fill({ by: 'laptop' }));
});

test('conflict: a deletion wins over an edit', async () => {
  const { phone, laptop } = await twoDevicesWith('draft');
  await phone.delete('draft');
  await laptop.put('draft', { by: 'laptop' });
  await phone.push();
  await laptop.sync();
  assert.deepEqual([await laptop.get('draft'), await onServer('draft')], [undefined, null]);
});

test('encryption: only a device with the key reads what was replicated', enterprise, async () => {
  const key = newKey();
  const [owner, partner, stranger] = await Promise.all([key, key, newKey()].map(openDevice));
  await owner.put('safe', { combination: 'left 7, right 21' });
  await owner.push();
  await Promise.all([partner, stranger].map(pullAll));

  assert.deepEqual(Object.keys(await onServer('safe')), ['iv', 'sealed']);
  assert.deepEqual(await partner.get('safe'), { combination: 'left 7, right 21' });
  await assert.rejects(stranger.get('safe'), /Cannot decrypt/);
});
