import { listWebhookVariables, type NotifyEvent } from '../config/sections/notify.js';
import { badInput, errnoOf, messageOf, toShiplaneError, unfinished } from '../core/errors.js';
import type { Env } from '../core/invocation.js';
import { getHttpsProxy } from '../core/proxy.js';
import { oneLine } from '../core/text.js';
import type { Pipeline } from '../engine/context.js';
import { type Build, buildId } from '../ledger/builds.js';
import { notificationsFolder, toFileName } from '../ledger/keys.js';
import { withLease } from '../ledger/leases.js';
import { loadRecordedState } from '../ledger/state.js';
import { toJson } from '../store/json.js';
import { listNotifications, type Notification } from '../views/notifications.js';

const TIMEOUT_MS = 10_000;

export interface SentNotification {
  urlEnv: string;
  event: NotifyEvent;
}

/** A notification that the webhook in `urlEnv` has not had. */
export interface DueNotification extends Notification {
  urlEnv: string;
}

export async function listDueNotifications(pipeline: Pipeline, build: Build): Promise<DueNotification[]> {
  const { config, env } = pipeline;
  // A job that runs the product's code is given no URL, and a later one sends for it.
  const webhooks = listWebhookVariables(config).filter((name) => !env.GITHUB_ACTIONS || env[name] !== undefined);
  if (webhooks.length === 0) return [];
  const all = await listNotifications(pipeline, await loadRecordedState(pipeline, build));
  const due: DueNotification[] = [];
  for (const urlEnv of webhooks) {
    const events = (config.notify ?? []).flatMap((entry) => (entry.urlEnv === urlEnv ? entry.on : []));
    const wanted = all.filter(({ body }) => events.includes(body.event));
    for (const notification of await dropSent(pipeline, build, urlEnv, wanted)) due.push({ ...notification, urlEnv });
  }
  return due;
}

async function dropSent(
  { store }: Pipeline,
  build: Build,
  urlEnv: string,
  all: Notification[],
): Promise<Notification[]> {
  if (all.length === 0) return [];
  const recorded = (await store.list(notificationsFolder(build, urlEnv))).map(({ name }) => name);
  return all.filter(({ keys }) => !keys.every((key) => recorded.includes(toRecordName(key))));
}

function toRecordName(key: string): string {
  return `${toFileName(key)}.json`;
}

/** A webhook that fails gets a warning and stops no other. The next update tries it again. */
export async function sendNotifications(
  pipeline: Pipeline,
  build: Build,
  due: DueNotification[],
): Promise<SentNotification[]> {
  const { store, env, emit } = pipeline;
  const lease = { name: `notifications/${build.number}`, what: `the notifications of ${buildId(build)}` };
  const sent: SentNotification[] = [];
  for (const urlEnv of new Set(due.map(({ urlEnv }) => urlEnv))) {
    const own = due.filter((notification) => notification.urlEnv === urlEnv);
    try {
      const url = readWebhookUrl(env, urlEnv);
      await withLease(pipeline, lease, async (signal) => {
        // Whoever held the lease before may have sent them.
        for (const { keys, body } of await dropSent(pipeline, build, urlEnv, own)) {
          await postNotification({ ...pipeline, signal }, url, urlEnv, body);
          const [folder, record] = [notificationsFolder(build, urlEnv), toJson({ at: new Date().toISOString() })];
          await Promise.all(keys.map((key) => store.create(`${folder}/${toRecordName(key)}`, record)));
          sent.push({ urlEnv, event: body.event });
        }
      });
    } catch (error) {
      const { message, hint } = toShiplaneError(error);
      if (!pipeline.signal.aborted)
        emit({ type: 'warning', message: `A notification was not sent: ${message}. ${hint}` });
    }
  }
  return sent;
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
