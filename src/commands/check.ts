import { existsSync } from 'node:fs';
import { access, constants } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import type { Config } from '../config/config.js';
import type { FeedConfig } from '../config/sections/feeds.js';
import { listHosts } from '../config/sections/functional.js';
import { LOCAL_HOST } from '../config/sections/hosts.js';
import { listWebhookVariables } from '../config/sections/notify.js';
import { getVersionSettings } from '../config/sections/versions.js';
import { expandString, unsetVariableHint } from '../config/variables.js';
import { EXIT, ShiplaneError, toShiplaneError } from '../core/errors.js';
import type { Emit } from '../core/events.js';
import { createInvocation, type Env, type Invocation } from '../core/invocation.js';
import { plural } from '../core/text.js';
import { listBuildNumbers, readLatestBuild } from '../ledger/builds.js';
import { listSourceBranches } from '../source/branches.js';
import { checkSource, previewSource } from '../source/check.js';
import { isServiceVariable } from '../stages/functional/services/variables.js';
import { openStore } from '../store/open.js';
import { getUnsupportedReason } from '../toolchain/runtimes.js';
import { type PipelineOptions, readPipelineFile } from './open.js';

export interface CheckOptions extends PipelineOptions {
  /** Also try each remote, the store and each feed's credentials, and look for the version on public. */
  online?: boolean;
}

export interface CheckResult {
  file: string;
  stages: string[];
  findings: Finding[];
}

interface Finding {
  /** `source`, `store`, `version`, `feed qe`, `platform windows`, `notify SLACK_URL`, or the path of a key. */
  subject: string;
  outcome: 'ok' | 'warning' | 'fault';
  message: string;
  hint?: string;
}

type ProbeContext = Invocation & { config: Config };
type ProbeFinding = Omit<Finding, 'subject'> & { error?: ShiplaneError };
type Probe = (context: ProbeContext) => Promise<ProbeFinding[]>;

/** Finds all that is wrong with a pipeline file and its manifest, and changes nothing. */
export function check(options: CheckOptions = {}): Promise<CheckResult> {
  return runCheck(createInvocation(options), options);
}

export async function runCheck(
  invocation: Invocation,
  { online = false, ...options }: CheckOptions,
): Promise<CheckResult> {
  const config = await readPipelineFile(invocation, options.config, options.cwd, { branch: options.branch });
  const context = { ...invocation, config };
  const hosts = online ? listHosts(config).filter((name) => name !== LOCAL_HOST) : [];
  const running = [
    runProbe(context, 'source', (own) => probeSource(own, online)),
    online ? runProbe(context, 'store', probeStore) : [],
    ...hosts.map((name) => runProbe(context, `host ${name}`, (own) => probeHost(own, name))),
    ...config.feeds.map((feed) => runProbe(context, `feed ${feed.name}`, (own) => probeFeed(own, feed, online))),
    ...listWebhookVariables(config).map((name) =>
      runProbe(context, `notify ${name}`, (own) => probeWebhook(own, name)),
    ),
  ];
  const probed = (await Promise.all(running)).flat();
  if (online && !probed.some(({ subject, error }) => subject === 'source' && error))
    probed.push(...(await runProbe(context, 'version', probeVersion)));
  invocation.signal.throwIfAborted();

  const findings = [
    ...probed.map(({ error: _error, ...finding }) => finding),
    ...checkPlatforms(config, invocation.env),
    ...findUnsetVariables({ ...config, stages: config.customStages, customStages: undefined }, [], invocation.env),
  ];
  const result = { file: config.file, stages: config.stages, findings };
  const errors = probed.flatMap(({ error }) => error ?? []);
  if (errors.length === 0) return result;
  // A fault that the user must correct takes precedence over a service that is down.
  const exitCode =
    [EXIT.badInput, EXIT.failed].find((code) => errors.some((error) => error.exitCode === code)) ?? EXIT.unfinished;
  throw new ShiplaneError(exitCode, 'check-failed', `The check found ${plural(errors.length, 'fault')}`, '').withResult(
    result,
  );
}

/** Turns all that a probe throws or warns of into findings, so that one fault hides no other. */
async function runProbe(context: ProbeContext, subject: string, probe: Probe): Promise<(Finding & ProbeFinding)[]> {
  const warnings: ProbeFinding[] = [];
  const emit: Emit = (event) =>
    event.type === 'warning' ? void warnings.push({ outcome: 'warning', message: event.message }) : context.emit(event);
  const found = await probe({ ...context, emit }).catch((error: unknown) => [toErrorFinding(toShiplaneError(error))]);
  return [...found, ...warnings].map((finding) => ({ subject, ...finding }));
}

function toErrorFinding(error: ShiplaneError): ProbeFinding {
  return { outcome: 'fault', message: error.message, hint: error.hint, error };
}

async function probeSource(context: ProbeContext, online: boolean): Promise<ProbeFinding[]> {
  const { projects, faults, warnings } = await checkSource(context, { online });
  const summary =
    projects === undefined
      ? 'read only by --online'
      : `${plural(projects, 'project')}${online ? ', all reachable' : ''}`;
  const { branches } = context.config.source;
  const lines = online && branches && faults.length === 0 ? await listSourceBranches(context, context.config) : [];
  return [
    ...(faults.length > 0 ? faults.map(toErrorFinding) : [{ outcome: 'ok' as const, message: summary }]),
    ...(lines.length > 0 ? [{ outcome: 'ok' as const, message: `the branches ${lines.join(', ')}` }] : []),
    ...warnings.map((message): ProbeFinding => ({ outcome: 'warning', message })),
  ];
}

async function probeStore({ config, env }: ProbeContext): Promise<ProbeFinding[]> {
  const store = await openStore(config.store, env);
  const [newest] = await listBuildNumbers(store, config.product, 1);
  if (config.store.kind === 'folder') await checkWritable(config.store.path);
  const builds = newest === undefined ? 'with no builds yet' : `up to build ${newest}`;
  return [{ outcome: 'ok', message: `${store.locate('')}, ${builds}` }];
}

/** A store that does not exist yet needs the nearest folder that does. */
async function checkWritable(folder: string): Promise<void> {
  await (existsSync(folder) || folder === dirname(folder)
    ? access(join(folder, sep), constants.W_OK)
    : checkWritable(dirname(folder)));
}

async function probeFeed(context: ProbeContext, feed: FeedConfig, online: boolean): Promise<ProbeFinding[]> {
  const { name, url, dropped } = feed;
  const gate = dropped.length > 0 ? `; its gate has no ${dropped.join(' or ')} stage` : '';
  if (url === undefined && context.config.store.kind !== 'folder') {
    const message = 'it cannot be used: an embedded feed needs a folder store';
    return [{ outcome: 'warning', message, hint: `Set feeds.${name}.url.` }];
  }
  if (url === undefined || !online) return [{ outcome: 'ok', message: `${url ?? 'embedded'}${gate}` }];
  const { checkFeed } = await import('../feeds/auth.js');
  return [{ outcome: 'ok', message: `${url}, ${await checkFeed(context, name)}${gate}` }];
}

async function probeVersion(context: ProbeContext): Promise<ProbeFinding[]> {
  const { config, env } = context;
  const settings = getVersionSettings(config.versions);
  try {
    const { checkPublicVersion } = await import('../release/public-version.js');
    const { remotes, source, fetch, readVersion, unpack } = await previewSource(context);
    const store = await openStore(config.store, env).catch(() => undefined);
    const { chooseSourceVersions } = await import('../versions/from-source.js');
    const chosen =
      settings &&
      (await chooseSourceVersions({ ...context, store }, { remotes, source, fetched: await fetch(), settings }));
    const version = chosen?.version ?? (await readVersion());
    const previous = store && (await readLatestBuild(store, config))?.number;
    const message = await checkPublicVersion(
      { ...context, store },
      { version, versions: chosen?.versions, unpack, previous },
    );
    const lines = chosen?.explanation ?? (message ? [] : [version]);
    const warnings: ProbeFinding[] = message ? [{ outcome: 'warning', message }] : [];
    return [...lines.map((line): ProbeFinding => ({ outcome: 'ok', message: line })), ...warnings];
  } catch (error) {
    // Where Shiplane chooses the version, this would stop a scrape. Otherwise the other probes report the cause.
    if (settings) throw error;
    return [{ outcome: 'warning', message: `it was not compared with public: ${toShiplaneError(error).message}` }];
  }
}

/** It posts nothing, even online: a webhook has no request that the channel would not see. */
async function probeWebhook({ env }: ProbeContext, name: string): Promise<ProbeFinding[]> {
  if (!env[name]?.trim())
    return [{ outcome: 'warning', message: `${name} is not set here`, hint: "Set it to the webhook's URL." }];
  const { hostname } = new URL((await import('../reports/notify.js')).readWebhookUrl(env, name));
  return [{ outcome: 'ok', message: `a webhook on ${hostname}` }];
}

async function probeHost(context: ProbeContext, name: string): Promise<ProbeFinding[]> {
  const { checkHost } = await import('../stages/functional/placement.js');
  return [{ outcome: 'ok', message: await checkHost(context, name) }];
}

function checkPlatforms(config: Config, env: Env): Finding[] {
  return config.platforms.flatMap((platform): Finding[] => {
    const reason = getUnsupportedReason(platform, { env, pipelineFolder: config.folder });
    return reason ? [{ subject: `platform ${platform.name}`, outcome: 'warning', message: `it ${reason}` }] : [];
  });
}

/** Under `env`, a variable is expanded only when its command runs, so the loader has not looked at these. */
function findUnsetVariables(value: unknown, path: string[], env: Env): Finding[] {
  if (typeof value === 'object' && value !== null) {
    return Object.entries(value).flatMap(([key, child]) =>
      findUnsetVariables(child, [...path, Array.isArray(value) ? (child?.name ?? key) : key], env),
    );
  }
  if (typeof value !== 'string' || path.at(-2) !== 'env') return [];
  return expandString(value, env)
    .unset.filter((name) => !isServiceVariable(name))
    .map((name) => ({
      subject: path.join('.'),
      outcome: 'warning',
      message: `${name} is not set here`,
      hint: unsetVariableHint(name),
    }));
}
