import { EXIT, explain } from '../../errors.js';
import type { Packument } from '../../feeds/packument.js';
import type { Publisher } from '../../feeds/publisher.js';
import type { Release } from './release.js';
import { chooseTag, rightfulLatest } from './tags.js';

/**
 * Sets a package's tags right once its version is on the feed. The publish has done so, unless the version was there
 * already, the registry stopped halfway, or it moved `latest` by itself.
 */
export async function settleTags(
  publisher: Publisher,
  { version, tag }: Release,
  name: string,
  { before, now }: { before: Packument; now: Packument },
): Promise<void> {
  const { connection, url } = publisher.feed;
  const leave = (which: string, to: string, why: string): void =>
    connection.invocation.emit({
      type: 'warning',
      message: `The tag ${which} of ${name} is not on ${to}. ${why}. Run: npm dist-tag add ${name}@${to} ${which} --registry ${url}`,
    });
  const move = async (which: string, to: string): Promise<void> =>
    publisher.mayEdit ? publisher.setTag(name, which, to) : leave(which, to, 'Trusted publishing cannot move tags');

  if (now.tags.get(tag) !== version && chooseTag(tag, version, [now]) === tag) await move(tag, version);
  const latest = rightfulLatest(version, tag, before, now);
  if (latest === undefined) return;
  await move('latest', latest).catch((thrown: unknown) => {
    // Another run can get past an outage. It cannot get past a refusal, which must not hold up the release for good.
    const error = explain(thrown);
    if (error.exitCode === EXIT.unfinished) throw error;
    leave('latest', latest, error.message);
  });
}
