// The manifest copies this file in beside the community tests, for the enterprise edition only.
import { Database } from '@lite/core';
import { EncryptedDatabase, generateKey } from '@lite/encryption';
import { equal, rejects, test } from './harness.mjs';

const note = { text: 'attack at dawn, près du pont' };

async function sealedNote(key) {
  const db = new EncryptedDatabase(key);
  await db.put('note', note);
  return db;
}

test('reads back what it sealed', async () => {
  const db = await sealedNote(generateKey());
  equal([await db.get('note'), await db.get('other')], [note, undefined]);
});

test('keeps no plain text in a revision', async () => {
  const { body } = (await sealedNote(generateKey())).revision('note');
  equal(Object.keys(body), ['iv', 'sealed']);
  equal(atob(body.sealed).includes('dawn'), false);
});

test('refuses another key', async () => {
  const sealed = (await sealedNote(generateKey())).revision('note');
  const stranger = new EncryptedDatabase(generateKey());
  await stranger.update('note', () => sealed);
  await rejects(stranger.get('note'), /Cannot decrypt "note"/);
});

test('refuses a body that was moved to another id', async () => {
  const db = await sealedNote(generateKey());
  await db.update('copy', () => ({ ...db.revision('note'), id: 'copy' }));
  await rejects(db.get('copy'), /Cannot decrypt "copy"/);
});

test('is built on the one installed copy of @lite/core', () => {
  equal(new EncryptedDatabase(generateKey()) instanceof Database, true);
});
