import { compareRevisions, descendsFrom, nextRevision } from '@lite/core';

/** Takes a revision from the gateway into `db`. Returns 'known', 'pulled' or 'conflict'. */
export async function merge(db, remote) {
  let outcome;
  await db.update(remote.id, (local) => {
    if (local && descendsFrom(local, remote)) outcome = 'known';
    else outcome = !local || descendsFrom(remote, local) ? 'pulled' : 'conflict';

    if (outcome === 'known') return local;
    if (outcome === 'pulled' || compareRevisions(local, remote) < 0) return remote;
    // The gateway takes only what descends from its own revision, so a local winner is written again on top of it.
    return nextRevision(remote.id, remote, local.body);
  });
  return outcome;
}
