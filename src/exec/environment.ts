import { delimiter, join } from 'node:path';
import type { Config } from '../config/config.js';
import type { Env } from '../invocation.js';
import { MARKS } from './process-tree.js';
import { pathKey, pathOf } from './programs.js';

const WITHHELD = [
  // The store's credentials.
  /^AWS_/,
  // GitHub's, and the files through which a command could steer the later steps of a job.
  /^(GITHUB|GH)_(ENTERPRISE_)?TOKEN$/,
  /^ACTIONS_(ID_TOKEN_|RUNTIME_TOKEN$)/,
  /^GITHUB_(OUTPUT|ENV|PATH|STATE)$/,
  /^INPUT_.*TOKEN$/,
  // The registries'.
  /^(NPM_TOKEN|NPM_AUTH_TOKEN|NODE_AUTH_TOKEN|NPM_ID_TOKEN|SIGSTORE_ID_TOKEN|BUN_CONFIG_TOKEN)$/,
  /^YARN_(NPM_)?AUTH_(TOKEN|IDENT)$/,
  /^P?NPM_CONFIG_(.*:)?(_?_?AUTH|_?_?AUTH[-_]?TOKEN|_?_?PASSWORD|OTP|KEY)$/,
  // Those of `serve`.
  /^SHIPLANE_(SERVE_TOKEN|WEBHOOK_SECRET)$/,
  // What an enclosing `npm run` or `npx` says about a package that is not the command's.
  /^NPM_(PACKAGE_|LIFECYCLE_|COMMAND$|EXECPATH$|NODE_EXECPATH$)/,
  /^NPM_CONFIG_(LOCAL_PREFIX|USER_AGENT|WORKSPACES?|INCLUDE_WORKSPACE_ROOT|IF_PRESENT|PACKAGE|CALL|GLOBAL)$/,
  /^INIT_CWD$/,
  // What an enclosing Shiplane or `node --test` says about another build or test.
  /^SHIPLANE_(EDITION|PLATFORM|RUNTIME|PACKAGES|COMMITS|OUT)$/,
  /^NODE_TEST_CONTEXT$/,
];

/** What a user's command gets of Shiplane's own environment: no credential of the feeds, the store or GitHub. */
export function inheritedEnvironment(env: Env, { feeds, github }: Pick<Config, 'feeds' | 'github'>): Env {
  const tokenNames = [...feeds, github].flatMap((holder) => holder?.tokenEnv ?? []);
  const isCredential = (name: string): boolean =>
    tokenNames.includes(name) || WITHHELD.some((pattern) => pattern.test(name.toUpperCase()));
  // A token often stands under a second name too. A short value could be the same by chance.
  const tokens = new Set(tokenNames.map((name) => env[name]).filter((token) => token && token.length >= 8));
  const kept = Object.entries(env).filter(
    ([name, value]) => !isCredential(name) && !tokens.has(value) && !GIT_SETTING.test(name),
  );
  const enclosingTools = env.npm_config_local_prefix && join(env.npm_config_local_prefix, 'node_modules', '.bin');
  return {
    ...Object.fromEntries(kept),
    ...harmlessGitSettings(env),
    [MARKS]: process.env[MARKS],
    [pathKey(env)]: pathOf(env)
      .filter((folder) => folder !== enclosingTools)
      .join(delimiter),
  };
}

const GIT_SETTING = /^GIT_CONFIG_(COUNT|KEY_\d+|VALUE_\d+|PARAMETERS)$/;
const GIT_CREDENTIAL = /extraheader|^credential\.|:\/\/[^/\s]*@/i;

/** git's settings from the environment, numbered again without those that carry a header, a helper or a login. */
function harmlessGitSettings(env: Env): Env {
  const settings = Object.keys(env)
    .flatMap((name) => /^GIT_CONFIG_KEY_(\d+)$/.exec(name)?.[1] ?? [])
    .map(Number)
    .filter((index) => index < Number(env.GIT_CONFIG_COUNT))
    .sort((a, b) => a - b)
    .map((index) => ({ key: env[`GIT_CONFIG_KEY_${index}`], value: env[`GIT_CONFIG_VALUE_${index}`] }))
    .filter(({ key, value }) => !GIT_CREDENTIAL.test(`${key} ${value}`));
  if (settings.length === 0) return {};
  const numbered = settings.flatMap(({ key, value }, index) => [
    [`GIT_CONFIG_KEY_${index}`, key],
    [`GIT_CONFIG_VALUE_${index}`, value],
  ]);
  return { GIT_CONFIG_COUNT: String(settings.length), ...Object.fromEntries(numbered) };
}

/** What Shiplane tells a command. Each becomes `SHIPLANE_` and its name in capitals. */
export interface StepValues {
  product: string;
  version: string;
  build: number;
  packageVersion: string;
  edition?: string;
  platform?: string;
  runtime?: string;
  packages?: readonly string[];
  commits?: string;
  out?: string;
}

export function shiplaneVariables(values: StepValues): Record<string, string> {
  const entries = Object.entries(values).flatMap(([key, value]) => {
    const name = `SHIPLANE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
    return value === undefined ? [] : [[name, Array.isArray(value) ? value.join(' ') : String(value)]];
  });
  return Object.fromEntries(entries);
}
