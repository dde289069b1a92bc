import { build, compareRevisions, Database, nextRevision } from '@lite/core';
import { equal, rejects, settings, test } from './harness.mjs';

test('reads back a copy of what was written', async () => {
  const db = new Database();
  await db.put('ada', { born: 1815 });
  (await db.get('ada')).born = 0;
  equal([await db.get('ada'), await db.get('nobody')], [{ born: 1815 }, undefined]);
});

test('refuses a document with no id or no body', async () => {
  await rejects(new Database().put('', {}), /needs an id/);
  await rejects(new Database().put('ada', null), /must be an object/);
});

test('keeps the history of edits, even of those made at once', async () => {
  const db = new Database();
  const [first, second, third] = await Promise.all([1, 2, 3].map((count) => db.put('counter', { count })));
  equal(db.revision('counter'), { id: 'counter', rev: third, history: [second, first], body: { count: 3 } });
});

test('gives the same edit the same rev, whatever the order of its keys', async () => {
  const revOf = (body) => new Database().put('point', body);
  equal(await revOf({ x: 1, y: 2 }), await revOf({ y: 2, x: 1 }));
  equal((await revOf({ x: 1, y: 2 })) === (await revOf({ x: 2, y: 1 })), false);
});

test('hides a deleted document, and reports the deletion as a change', async () => {
  const db = new Database();
  await db.put('kept', {});
  await db.put('gone', {});
  const { last } = db.changes();
  await db.delete('gone');
  await db.delete('never-there');
  equal([db.ids(), await db.get('gone')], [['kept'], undefined]);
  equal(db.changes(last).revisions, [db.revision('gone')]);
});

test('ranks a deletion over more edits, and more edits over fewer', async () => {
  const once = await nextRevision('a', undefined, { edits: 1 });
  const twice = await nextRevision('a', once, { edits: 2 });
  const deleted = await nextRevision('a', undefined, null);
  equal([deleted, twice, once].sort(compareRevisions), [once, twice, deleted]);
});

test(settings.debug ? 'is a debug build, which asserts' : 'is a release build, which does not assert', async () => {
  equal(build.debug, settings.debug);
  const write = new Database().update('a', () => ({ id: 'a', rev: '7-malformed', history: [], body: {} }));
  await (settings.debug ? rejects(write, /Assertion failed/) : write);
});
