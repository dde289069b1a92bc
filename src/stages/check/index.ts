import { existsSync } from 'node:fs';
import { access, constants } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import type { Config } from '../config/config.js';
import { hostsOf, LOCAL_HOST } from '../config/sections/functional.js';
import { expand, unsetHint } from '../config/variables.js';
import { EXIT, explain, ShiplaneError } from '../errors.js';
import { whyNotHere } from '../exec/runtimes.js';
import { isRigVariable } from '../exec/services/variables.js';
import { createInvocation, type Env, type Invocation } from '../invocation.js';
import { listBuildNumbers } from '../ledger/builds.js';
import { checkSource } from '../source/check.js';
import { openStore } from '../store/open.js';
import { plural } from '../text.js';
import { type PipelineOptions, readConfig } from './pipeline.js';

export interface CheckOptions extends PipelineOptions {
  /** Also try each remote, the store and each feed's credentials. */
  online?: boolean;
}

export interface Finding {
  /** `source`, `store`, `feed qe`, `platform windows`, or the path of a key. */
  subject: string;
  outcome: 'ok' | 'warning' | 'fault';
  message: string;
  hint?: string;
}

export interface CheckResult {
  file: string;
  stages: string[];
  findings: Finding[];
}

type Found = Omit<Finding, 'subject'> & { error?: ShiplaneError };
type Probe = (invocation: Invocation) => Promise<Found[]>;

/** Finds all that is wrong with a pipeline file and its manifest, and changes nothing. */
export function check(options: CheckOptions = {}): Promise<CheckResult> {
  return checkAs(createInvocation(options), options);
}

export async function checkAs(
  invocation: Invocation,
  { online = false, ...options }: CheckOptions,
): Promise<CheckResult> {
  const config = await readConfig(invocation, options.config, options.cwd);
  const probes: [string, Probe][] = [
    ['source', (caller) => source({ ...caller, config }, online)],
    ...(online ? [['store', ({ env }) => store(config, env)] satisfies [string, Probe]] : []),
    ...(online ? hostsOf(config).filter((name) => name !== LOCAL_HOST) : []).map((name): [string, Probe] => [
      `host ${name}`,
      (caller) => host({ ...caller, config }, name),
    ]),
    ...config.feeds.map(({ name }): [string, Probe] => [
      `feed ${name}`,
      (caller) => feed({ ...caller, config }, name, online),
    ]),
  ];
  const probed = await Promise.all(
    probes.map(async ([subject, probe]) => (await look(invocation, probe)).map((found) => ({ subject, ...found }))),
  );
  invocation.signal.throwIfAborted();

  const findings = [
    ...probed.flat().map(({ error: _error, ...finding }) => finding),
    ...platforms(config, invocation.env),
    ...unsetVariables(config, [], invocation.env),
  ];
  const result = { file: config.file, stages: config.stages, findings };
  const errors = probed.flat().flatMap(({ error }) => error ?? []);
  if (errors.length === 0) return result;
  // A fault that needs mending outranks a service that may be back in a minute.
  const exitCode =
    [EXIT.badInput, EXIT.failed].find((code) => errors.some((error) => error.exitCode === code)) ?? EXIT.unfinished;
  throw new ShiplaneError(exitCode, 'check-failed', `The check found ${plural(errors.length, 'fault')}`, '').withResult(
    result,
  );
}

/** Turns all that a probe throws or warns of into findings, so that one fault hides no other. */
async function look(invocation: Invocation, probe: Probe): Promise<Found[]> {
  const warnings: Found[] = [];
  const found = await probe({
    ...invocation,
    emit: (event) =>
      event.type === 'warning'
        ? void warnings.push({ outcome: 'warning', message: event.message })
        : invocation.emit(event),
  }).catch((error: unknown) => [fault(explain(error))]);
  return [...found, ...warnings];
}

function fault(error: ShiplaneError): Found {
  return { outcome: 'fault', message: error.message, hint: error.hint, error };
}

async function source(holder: Invocation & { config: Config }, online: boolean): Promise<Found[]> {
  const { projects, faults, warnings } = await checkSource(holder, { online });
  const summary =
    projects === undefined
      ? 'read only by --online'
      : `${plural(projects, 'project')}${online ? ', all reachable' : ''}`;
  return [
    ...(faults.length > 0 ? faults.map(fault) : [{ outcome: 'ok' as const, message: summary }]),
    ...warnings.map((message): Found => ({ outcome: 'warning', message })),
  ];
}

async function store(config: Config, env: Env): Promise<Found[]> {
  const opened = await openStore(config.store, env);
  const [newest] = await listBuildNumbers(opened, config.product, 1);
  if (config.store.kind === 'folder') await checkWritable(config.store.path);
  return [
    {
      outcome: 'ok',
      message: `${opened.locate('')}, ${newest === undefined ? 'with no builds yet' : `up to build ${newest}`}`,
    },
  ];
}

/** A store that does not exist yet needs the nearest folder that does. */
async function checkWritable(folder: string): Promise<void> {
  await (existsSync(folder) || folder === dirname(folder)
    ? access(join(folder, sep), constants.W_OK)
    : checkWritable(dirname(folder)));
}

async function feed(holder: Invocation & { config: Config }, name: string, online: boolean): Promise<Found[]> {
  const { url, dropped = [] } = holder.config.feeds.find((candidate) => candidate.name === name) ?? {};
  const gate = dropped.length > 0 ? `; its gate has no ${dropped.join(' or ')} stage` : '';
  if (url === undefined && holder.config.store.kind !== 'folder') {
    return [
      {
        outcome: 'warning',
        message: 'it cannot be used: an embedded feed needs a folder store',
        hint: `Set feeds.${name}.url.`,
      },
    ];
  }
  if (url === undefined || !online) return [{ outcome: 'ok', message: `${url ?? 'embedded'}${gate}` }];
  return [
    { outcome: 'ok', message: `${url}, ${await (await import('../feeds/check.js')).checkFeed(holder, name)}${gate}` },
  ];
}

async function host(holder: Invocation & { config: Config }, name: string): Promise<Found[]> {
  return [{ outcome: 'ok', message: await (await import('./functional/placement.js')).checkHost(holder, name) }];
}

function platforms(config: Config, env: Env): Finding[] {
  return config.platforms.flatMap((platform): Finding[] => {
    const reason = whyNotHere(platform, { env, pipelineFolder: config.folder });
    return reason ? [{ subject: `platform ${platform.name}`, outcome: 'warning', message: `it ${reason}` }] : [];
  });
}

/** Under `env`, a variable is expanded only when its command runs, so the loader has not looked at these. */
function unsetVariables(value: unknown, path: string[], env: Env): Finding[] {
  if (typeof value === 'object' && value !== null) {
    return Object.entries(value).flatMap(([key, child]) =>
      unsetVariables(child, [...path, Array.isArray(value) ? (child?.name ?? key) : key], env),
    );
  }
  if (typeof value !== 'string' || path.at(-2) !== 'env') return [];
  return expand(value, env)
    .unset.filter((name) => !isRigVariable(name))
    .map((name) => ({
      subject: path.join('.'),
      outcome: 'warning',
      message: `${name} is not set here`,
      hint: unsetHint(name),
    }));
}
