import { delimiter, join } from 'node:path';
import type { Config } from '../config/config.js';
import { listSecretVariables } from '../config/sections/feeds.js';
import { listWebhookVariables } from '../config/sections/notify.js';
import { amendError, ShiplaneError } from '../core/errors.js';
import { type Env, findVariableName, readVariable } from '../core/invocation.js';
import { splitLogin } from '../manifest/urls.js';
import { TREE_IDS_VARIABLE } from './process-tree.js';
import { getPathFolders } from './programs.js';

/** A package manager's login setting, which it reads straight from the environment. */
const LOGIN_SETTING =
  /^((P?NPM_CONFIG|YARN|YARN_NPM|BUN_CONFIG)_(.*:)?(_?_?AUTH|_?_?AUTH[-_]?(TOKEN|IDENT)|_?_?PASSWORD|OTP|KEY)|BUN_CONFIG_TOKEN)$/i;
const TOKENS = [
  LOGIN_SETTING,
  /^(NPM_TOKEN|NPM_AUTH_TOKEN|NODE_AUTH_TOKEN|NPM_ID_TOKEN|SIGSTORE_ID_TOKEN)$/,
  /^(SHIPLANE_)?(GITHUB|GH)_(ENTERPRISE_)?TOKEN$/,
];
/** Withheld with the rest of `AWS_*`, unless a registry's address is made of one. */
const AWS_ADDRESS = /^AWS_(?!.*(KEY|TOKEN|SECRET|PASSWORD|CREDENTIALS))/;

const BLOCKED_VARIABLES = [
  ...TOKENS,
  // The store's credentials.
  /^AWS_/,
  // GitHub's, and the files through which a command could steer the later steps of a job.
  /^ACTIONS_(ID_TOKEN_|RUNTIME_TOKEN$)/,
  /^GITHUB_(OUTPUT|ENV|PATH|STATE)$/,
  /^INPUT_.*TOKEN$/,
  // Those of `serve`.
  /^SHIPLANE_(SERVE_TOKEN|(.+_)?INSTALL_TOKEN|WEBHOOK_SECRET)$/,
  // What an enclosing `npm run` or `npx` says about a package that is not the command's.
  /^NPM_(PACKAGE_|LIFECYCLE_|COMMAND$|EXECPATH$|NODE_EXECPATH$)/,
  /^NPM_CONFIG_(LOCAL_PREFIX|USER_AGENT|WORKSPACES?|INCLUDE_WORKSPACE_ROOT|IF_PRESENT|PACKAGE|CALL|GLOBAL)$/,
  /^INIT_CWD$/,
  // What an enclosing Shiplane or `node --test` says about another build or test.
  /^SHIPLANE_(EDITION|PLATFORM|RUNTIME|PACKAGES|COMMITS|TARBALLS|TARGETS|OUT)$/,
  /^NODE_TEST_CONTEXT$/,
];

type CredentialConfig = Pick<Config, 'feeds' | 'github' | 'notify' | 'skippedTokenEnvs'> &
  Partial<Pick<Config, 'source'>>;

/**
 * What a user's command gets of Shiplane's own environment: no credential of the feeds, the source, the store or
 * GitHub, and none that a package manager's `settings` name.
 */
export function filterEnvironment(
  env: Env,
  config: CredentialConfig,
  settings: SettingsVariables = { all: [], credentials: [] },
): Env {
  const credentials = listCredentialNames(env, config, settings);
  const isWithheld = (name: string): boolean => {
    if (credentials.has(name)) return true;
    if (AWS_ADDRESS.test(name) && settings.all.includes(name)) return false;
    return BLOCKED_VARIABLES.some((pattern) => pattern.test(name.toUpperCase()));
  };
  const kept = Object.entries(env).filter(([name]) => !isWithheld(name) && !GIT_SETTING.test(name));
  // pnpm ignores the whole of a file that names an unset variable, and Yarn stops.
  const emptied = settings.all.filter(isWithheld).map((name) => [name, '']);
  const enclosingTools = env.npm_config_local_prefix && join(env.npm_config_local_prefix, 'node_modules', '.bin');
  return {
    ...Object.fromEntries([...kept, ...emptied]),
    ...filterGitSettings(env),
    [TREE_IDS_VARIABLE]: process.env[TREE_IDS_VARIABLE],
    [findVariableName(env, 'PATH')]: getPathFolders(env)
      .filter((folder) => folder !== enclosingTools)
      .join(delimiter),
  };
}

/** The variables that hold a token or a password, under whatever name. */
function listCredentialNames(env: Env, config: CredentialConfig, settings: SettingsVariables): Set<string> {
  const named = [
    ...config.feeds.flatMap(listSecretVariables),
    ...(config.github ? [config.github.tokenEnv] : []),
    ...listWebhookVariables(config),
    ...(config.skippedTokenEnvs ?? []),
    ...settings.credentials,
    ...Object.keys(env).filter((name) => TOKENS.some((pattern) => pattern.test(name.toUpperCase()))),
  ];
  // A token is often copied to a second variable, or into a URL. A short value could match by chance.
  const tokens = named.map((name) => readVariable(env, name)?.trim() ?? '').filter((token) => token.length >= 8);
  const holdsToken = (value: string): boolean =>
    tokens.some((token) => (token.length >= 16 ? value.includes(token) : value.trim() === token));
  const urls = [config.source?.repo, config.source?.manifestUrl].flatMap((url) => url ?? []);
  const others = Object.entries(env).filter(
    ([name, value]) => value && (holdsToken(value) || urls.some((url) => isLoginOf(url, name, value))),
  );
  return new Set([...named.map((name) => findVariableName(env, name)), ...others.map(([name]) => name)]);
}

/** Whether a variable gives a URL its password, or a token in place of its user's name. */
function isLoginOf(url: string, name: string, value: string): boolean {
  const { login } = splitLogin(url);
  if (!login) return false;
  // The variable may hold the whole URL, `user:password`, or one of the two, perhaps percent-encoded.
  const own = splitLogin(value.includes('://') ? value : `https://${value}@host`).login;
  const parts = [value, own?.password ?? own?.username];
  if (login.password && login.password.length >= 4 && parts.includes(login.password)) return true;
  const namesPerson = /(USER|NAME|LOGIN|ACTOR|OWNER|MAIL)$/i.test(name);
  return !namesPerson && login.username.length >= 8 && parts.includes(login.username);
}

/** The registries' credentials that Shiplane's own environment has, and that of a `command` lacks. */
export function listWithheldLogins(env: Env, command: Env, settings: SettingsVariables): string[] {
  const names = new Set([...settings.all, ...Object.keys(env).filter((name) => LOGIN_SETTING.test(name))]);
  return [...names].filter((name) => env[name] && !command[name]);
}

const GIT_SETTING = /^GIT_CONFIG_(COUNT|KEY_\d+|VALUE_\d+|PARAMETERS)$/;
const GIT_CREDENTIAL = /extraheader|^credential\.|:\/\/[^/\s]*@/i;

/** git's settings from the environment, numbered again without those that carry a header, a helper or a login. */
function filterGitSettings(env: Env): Env {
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
export interface StepVariables {
  product: string;
  version: string;
  build: number;
  packageVersion: string;
  edition?: string;
  platform?: string;
  runtime?: string;
  packages?: readonly string[];
  commits?: string;
  versions?: string;
  tarballs?: string;
  targets?: string;
  out?: string;
}

export function toShiplaneVariables(values: StepVariables): Record<string, string> {
  const entries = Object.entries(values).flatMap(([key, value]) => {
    const name = `SHIPLANE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
    return value === undefined ? [] : [[name, Array.isArray(value) ? value.join(' ') : String(value)]];
  });
  return Object.fromEntries(entries);
}

/** The variables that package managers' settings read. */
export interface SettingsVariables {
  all: string[];
  /** Those that hold a registry's token or password. */
  credentials: string[];
}

const COMMENT = /^[ \t]*[#;].*/gm;
const VARIABLE = /\$\{?([A-Za-z_]\w*)/g;
/** Each captures a value that is secret. They match the raw text, since a file that does not parse still names variables. */
const CREDENTIALS = [
  /(?:_auth|_auth[-_]?Token|_password|(?<![\w.-])(?:token|password|otp|key))["']?[ \t]*[ \t=:]([^,\n]*)/gi,
  /npmAuth(?:Token|Ident)["']?\s*:\s*(?:[>|][-+]?\s+)?([^,\n]*)/g,
  /registry.*?:\/\/(?:[^/\s:@]*:)?([^/\s]*)@/gi,
];

export function findSettingsVariables(texts: string[]): SettingsVariables {
  const text = texts.join('\n').replace(COMMENT, '');
  const namesIn = (part: string): string[] => [...new Set([...part.matchAll(VARIABLE)].map(([, name = '']) => name))];
  const values = CREDENTIALS.flatMap((pattern) => [...text.matchAll(pattern)].map(([, value]) => value));
  return { all: namesIn(text), credentials: namesIn(values.join('\n')) };
}

/** Says which of the registries' credentials a command with this `env` did not get, if any, and how to give it one. */
export function describeWithheld(env: Env): string | undefined {
  const names = env.SHIPLANE_WITHHELD?.split(' ');
  if (!names) return undefined;
  const name = names.find((candidate) => /^\w+$/.test(candidate));
  const how = name
    ? `give the step env: { ${name}: "\${${name}}" }`
    : "name a variable for it in .npmrc, and give that in the step's env";
  return `Shiplane withheld ${names.join(', ')} from the command. If the install needs a login, ${how}, best with a read-only token.`;
}

/** The error of a failed install, with the credentials that were withheld from its `env` in the hint. */
export function withWithheldHint(error: unknown, env: Env): unknown {
  const withheld = describeWithheld(env);
  if (!(error instanceof ShiplaneError) || !withheld) return error;
  return amendError(error, { hint: `${error.hint} ${withheld}` });
}
