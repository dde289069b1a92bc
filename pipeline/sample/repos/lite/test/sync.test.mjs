// The gateway here is a stand-in that gives one fixed answer. The functional suites use the real one.
import { Database, nextRevision } from '@lite/core';
import { Replicator } from '@lite/sync';
import { equal, rejects, test } from './harness.mjs';

function connect(db, answer, status = 200) {
  const requests = [];
  async function fetch(url, options) {
    requests.push(options?.body ? JSON.parse(options.body).map(({ id }) => id) : url.search);
    return new Response(JSON.stringify(answer), { status });
  }
  return { replicator: new Replicator(db, 'http://gateway.test', { fetch }), requests };
}

test('pushes each change once', async () => {
  const db = new Database();
  const { replicator, requests } = connect(db, { stored: [], rejected: [] });
  for (const id of ['first', 'second']) {
    await db.put(id, {});
    await replicator.push();
  }
  equal(requests, [['first'], ['second']]);
});

test('pulls from where it left off, and passes over what it has', async () => {
  const db = new Database();
  const { replicator, requests } = connect(db, { revisions: [await nextRevision('a', undefined, { n: 1 })], last: 7 });
  equal([(await replicator.pull()).pulled, (await replicator.pull()).pulled], [1, 0]);
  equal([requests, await db.get('a')], [['?since=0', '?since=7'], { n: 1 }]);
});

test('writes the local winner of a conflict on top of the remote revision', async () => {
  const db = new Database();
  await db.put('a', { side: 'draft' });
  await db.put('a', { side: 'local' });
  const remote = await nextRevision('a', undefined, { side: 'remote' });
  equal((await connect(db, { revisions: [remote], last: 1 }).replicator.pull()).conflicts, ['a']);
  equal([await db.get('a'), db.revision('a').history], [{ side: 'local' }, [remote.rev]]);
});

test('says what a failing gateway answered', async () => {
  await rejects(connect(new Database(), 'busy', 503).replicator.sync(), /answered 503: "busy"/);
});
