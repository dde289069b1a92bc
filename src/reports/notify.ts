import { listWebhookVariables, type NotifyEvent } from '../config/sections/notify.js';
import { badInput, errnoOf, messageOf, toShiplaneError, unfinished } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { getHttpsProxy } from '../core/proxy.js';
import { oneLine } from '../core/text.js';
import type { Pipeline } from '../engine/context.js';
import { type Build, buildId } from '../ledger/builds.js';
import { notificationsFolder, toFileName } from '../ledger/keys.js';
import { withLease } from '../ledger/leases.js';
import { readFacts } from '../ledger/ledger.js';
import { computeBuildState } from '../ledger/state.js';
import { toJson } from '../store/json.js';
import { listNotifications, type Notification } from '../views/notifications.js';

const TIMEOUT_MS = 10_000;

export interface SentNotification {
  urlEnv: string;
  event: NotifyEvent;
}

/** Sends each webhook what it has not been told of a build. A failure is a warning, and the next update tries again. */
export async function sendNotifications(pipeline: Pipeline, build: Build): Promise<SentNotification[]> {
  const { config, env, emit } = pipeline;
  // A job that runs the product's code is given no URL, and a later one sends for it.
  const webhooks = listWebhookVariables(config).filter((name) => !env.GITHUB_ACTIONS || env[name] !== undefined);
  const sent: SentNotification[] = [];
  for (const urlEnv of webhooks) {
    await notifyWebhook(pipeline, build, urlEnv, (event) => sent.push({ urlEnv, event })).catch((error: unknown) => {
      const { message, hint } = toShiplaneError(error);
      if (!pipeline.signal.aborted)
        emit({ type: 'warning', message: `A notification was not sent: ${message}. ${hint}` });
    });
  }
  return sent;
}

async function notifyWebhook(
  pipeline: Pipeline,
  build: Build,
  urlEnv: string,
  onSent: (event: NotifyEvent) => void,
): Promise<void> {
  const { store, config, env } = pipeline;
  const events = (config.notify ?? []).flatMap((entry) => (entry.urlEnv === urlEnv ? entry.on : []));
  const folder = notificationsFolder(build, urlEnv);
  const fileOf = (key: string): string => `${toFileName(key)}.json`;
  const listDue = async (): Promise<Notification[]> => {
    const all = await listNotifications(pipeline, computeBuildState(build, config, await readFacts(store, build)));
    const wanted = all.filter(({ body }) => events.includes(body.event));
    const recorded = wanted.length > 0 ? (await store.list(folder)).map(({ name }) => name) : [];
    return wanted.filter(({ keys }) => !keys.every((key) => recorded.includes(fileOf(key))));
  };
  if ((await listDue()).length === 0) return;

  const url = readWebhookUrl(env, urlEnv);
  const lease = { name: `notifications/${build.number}`, what: `the notifications of ${buildId(build)}` };
  await withLease(pipeline, lease, async (signal) => {
    // Whoever held the lease before may have sent them.
    for (const { keys, body } of await listDue()) {
      await postNotification({ ...pipeline, signal }, url, urlEnv, body);
      const record = toJson({ at: new Date().toISOString() });
      await Promise.all(keys.map((key) => store.create(`${folder}/${fileOf(key)}`, record)));
      onSent(body.event);
    }
  });
}

/** No message shows the value: whoever has the URL can post to the channel. */
export function readWebhookUrl(env: Env, urlEnv: string): string {
  const url = env[urlEnv]?.trim();
  if (!url) throw badInput('unset-variable', `${urlEnv} is not set`, "Set it to the webhook's URL.");
  if (/^https?:\/\//i.test(url) && URL.canParse(url)) return url;
  throw badInput('bad-webhook', `${urlEnv} does not hold an http or https URL`, "Set it to the webhook's URL.");
}

async function postNotification(
  { env, signal }: Pipeline,
  url: string,
  urlEnv: string,
  body: Notification['body'],
): Promise<void> {
  const { default: fetch } = await import('make-fetch-happen');
  const hint = 'The next command for this build tries again, and so does `shiplane announce`.';
  const post = async (content: object): Promise<{ status: number; reply: string }> => {
    const response = await fetch(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json; charset=utf-8' },
      body: JSON.stringify(content),
      // A redirect would turn the POST into a GET, and a login page would pass for success.
      redirect: 'manual',
      timeout: TIMEOUT_MS,
      size: 2 ** 20,
      signal,
      ...((/^https:/i.test(url) && getHttpsProxy(env)) || { noProxy: [new URL(url).hostname] }),
    }).catch((error: unknown) => {
      const cause = errnoOf(error) ?? messageOf(error).replace(/\S+:\/\/\S+/g, 'its URL');
      throw unfinished('webhook-failed', `the webhook in ${urlEnv} did not answer (${cause})`, hint);
    });
    return { status: response.status, reply: await response.text().catch(() => '') };
  };
  const first = await post(body);
  // Google Chat refuses a message with a field that it does not know.
  const { status, reply } = first.status === 400 ? await post({ text: body.text }) : first;
  if (status < 300) return;
  // Slack gives its reason as one word. Any longer reply might quote the URL.
  const reason = /^[a-z]+(_[a-z]+)+$/.test(oneLine(reply)) ? ` ${oneLine(reply)}` : '';
  throw unfinished('webhook-failed', `the webhook in ${urlEnv} answered ${status}${reason}`, hint);
}
