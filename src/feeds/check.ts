import { Access } from './access.js';
import { checkLogin } from './login.js';
import { type FeedHolder, openFeed } from './open.js';

/** Tries a feed and its credentials with reads alone. Says what it found in a few words, or throws what is wrong. */
export async function checkFeed(holder: FeedHolder, name: string): Promise<string> {
  const feed = await openFeed(holder, name);
  if (feed.config.url === undefined) return 'embedded';
  const access = new Access(feed);
  const url = feed.locate('-/ping');
  await feed.connection.send({ method: 'GET', url, headers: { authorization: feed.credentials.authorization } });
  if (access.triesOidc) return 'reachable; trusted publishing is checked for each package when it is promoted';
  const user = await checkLogin(feed, new Map(), 'read-only');
  if (user) return `logged in as ${user}`;
  holder.emit({
    type: 'warning',
    message: access.hasCredentials
      ? `The feed ${name} names no account for its credentials. ${feed.credentials.advice}`
      : `The feed ${name} has no credentials here. ${feed.credentials.advice}`,
  });
  return 'reachable; not known to accept a publish';
}
