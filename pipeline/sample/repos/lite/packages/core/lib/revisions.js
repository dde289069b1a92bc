// A revision is { id, rev, history, body }. `rev` is "<generation>-<digest>", `history` holds the revs before it,
// newest first, and a `body` of null marks a deletion.
import { digest } from '../vendor/stable-json.js';

/** The revision that follows `parent`. The same edit gives the same rev on every device, so it is no conflict. */
export async function nextRevision(id, parent, body) {
  const history = parent ? [parent.rev, ...parent.history] : [];
  const copy = JSON.parse(JSON.stringify(body));
  const rev = `${history.length + 1}-${(await digest([parent?.rev, copy])).slice(0, 16)}`;
  return { id, rev, history, body: copy };
}

/** Whether `revision` is `ancestor` or was made from it. */
export function descendsFrom(revision, ancestor) {
  return revision.rev === ancestor.rev || revision.history.includes(ancestor.rev);
}

/** Orders the sides of a conflict, the winner last: a deletion wins, then more edits, then the higher digest. */
export function compareRevisions(a, b) {
  const deleted = Number(a.body === null) - Number(b.body === null);
  return deleted || a.history.length - b.history.length || Number(a.rev > b.rev) - Number(a.rev < b.rev);
}
