import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createEmulator } from 'emulate';

export const GITHUB_TOKEN = 'emulator-token-1234';

/**
 * The GitHub emulator with repositories of `acme`, behind a front at `url`. The front adds what the emulator lacks:
 * statuses, reviews of a run, and commits that were made with git. `state.fault(request)` may answer in its place,
 * with `{ status, headers, body }`, 'drop', 'cut-body' or 'lose-reply'.
 */
export async function startGitHub(repositories: string[]) {
  const repos = repositories.map((name) => ({ owner: 'acme', name, auto_init: true }));
  const seed = { tokens: { [GITHUB_TOKEN]: { login: 'acme' } }, github: { users: [{ login: 'acme' }], repos } };
  const emulator = await createEmulator({ service: 'github', port: 0, seed });
  const state = {
    fault: (_request): any => undefined,
    requests: [] as any[],
    statuses: [] as any[],
    reviews: [] as any[],
  };

  async function call(method, path, body?, authorization = `token ${GITHUB_TOKEN}`) {
    const headers = { authorization, 'content-type': 'application/json' };
    const reply = await fetch(`${emulator.url}${path}`, { method, headers, body: body || undefined });
    return { status: reply.status, body: await reply.text() };
  }

  // The emulator makes up its own commit ids, so each real one gets a twin there.
  const twins = new Map<string, string>();
  async function twinOf(repository, sha) {
    const known = [...twins].find(([, real]) => real === sha)?.[0];
    if (known) return known;
    const [head] = JSON.parse((await call('GET', `${repository}/commits`)).body);
    const commit = JSON.stringify({ message: sha, tree: head.commit.tree.sha, parents: [] });
    const twin = JSON.parse((await call('POST', `${repository}/git/commits`, commit)).body).sha;
    twins.set(twin, sha);
    return twin;
  }

  async function forward({ method, path, body, authorization }) {
    const repository = /^\/repos\/acme\/([^/]+)/.exec(path);
    const sha = /\b[0-9a-f]{40}\b/.exec(`${path} ${method === 'GET' ? '' : /"(head_)?sha":"\w+/.exec(body)?.[0]}`)?.[0];
    const swaps = sha && repositories.includes(repository?.[1] ?? '') && !path.includes('/git/tags/');
    const twin = swaps ? await twinOf(repository![0], sha) : undefined;
    const swap = (text) => (twin ? text.replaceAll(sha, twin) : text);
    const reply = await call(method, swap(path), swap(body), authorization);
    return { ...reply, body: reply.body.replace(/\b[0-9a-f]{40}\b/g, (commitId) => twins.get(commitId) ?? commitId) };
  }

  function answerOwn({ method, path, body }) {
    if (path.endsWith('/approvals')) return { status: 200, body: state.reviews };
    const { pathname, searchParams } = new URL(path, url);
    const [, repository, sha] = /^\/repos\/(.+?)\/(?:commits\/|statuses\/)(\w+)(\/statuses)?$/.exec(pathname) ?? [];
    if (!sha || !pathname.includes('/statuses')) return undefined;
    if (method === 'POST') {
      const status = JSON.parse(body);
      if (status.description.length > 140) return { status: 422, body: { message: 'description is too long' } };
      state.statuses.unshift({ repository, sha, ...status });
      return { status: 201, body: status };
    }
    const all = state.statuses.filter((status) => status.repository === repository && status.sha === sha);
    const page = Number(searchParams.get('page') ?? 1);
    const headers = all.length > page * 100 ? { link: `<${url}${pathname}?page=${page + 1}>; rel="next"` } : {};
    return { status: 200, headers, body: all.slice((page - 1) * 100, page * 100) };
  }

  const front = createServer(async (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const body = Buffer.concat(await incoming.toArray()).toString();
    const request = { method, path, body, authorization: headers.authorization ?? '' };
    state.requests.push(request);
    const fault = state.fault(request);
    if (fault === 'drop') return outgoing.destroy();
    if (fault === 'cut-body') return outgoing.writeHead(200).write('{', () => outgoing.destroy());
    const reply = fault?.status ? fault : (answerOwn(request) ?? (await forward(request)));
    if (fault === 'lose-reply') return outgoing.destroy();
    outgoing.writeHead(reply.status, { 'content-type': 'application/json', ...reply.headers });
    return outgoing.end(typeof reply.body === 'string' ? reply.body : JSON.stringify(reply.body ?? {}));
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(front.address() as AddressInfo).port}`;

  /** Asks the emulator as a test, past any fault. What it does not have gives `undefined`. */
  async function api(path, body?) {
    const request = { method: body ? 'POST' : 'GET', path, body: body ? JSON.stringify(body) : '' };
    const reply = await forward({ ...request, authorization: undefined });
    return reply.status === 404 ? undefined : JSON.parse(reply.body);
  }
  return Object.assign(state, {
    url,
    api,
    writes: () => state.requests.filter(({ method }) => method !== 'GET'),
    checkOn: async (name, sha) => (await api(`/repos/acme/${name}/commits/${sha}/check-runs`)).check_runs[0],
    tagOf: async (name, tag) => (await api(`/repos/acme/${name}/git/ref/tags/${tag}`))?.object.sha,
    async stop() {
      front.closeAllConnections();
      front.close();
      await emulator.close();
    },
  });
}
