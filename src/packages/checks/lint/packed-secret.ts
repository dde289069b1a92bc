import { listDistinctiveSecrets } from '../../distinctive-secrets.js';
import { readTarEntries } from '../../tar.js';
import type { CheckedPackage, PlainRule, Problem, RuleContext } from '../rule.js';

const LEAK: Problem['refusal'] = {
  code: 'secret-in-package',
  hint: "Keep it out of the package. If a value is meant to be public, give its variable a name that is not a secret's.",
};
const SETTINGS = /(^|\/)\.(npmrc|yarnrc(\.yml)?)$/i;
const SETTINGS_BYTES = 2 ** 20;
const FIXTURE = /(^|\/)_*(tests?|specs?|fixtures?|examples?|templates?)_*\//i;
const LOGIN =
  /(?:_authToken|_auth|_password|npmAuthToken|npmAuthIdent)["']?[ \t]*[=: ][ \t]*["']?([^\s"'=;#][^\s"']*)|:\/\/[^\s/:]*:([^\s/@]+)@/gi;
const PLACEHOLDER = /\$\{|^[$<{%[]|^(x+|\*+|\.+|true|false|null|(your|my)?[-_]?(npm|auth)?[-_]?token([-_]here)?)$/i;
const ISSUED_TOKEN = /\b(npm_\w{36}|gh[pousr]_\w{36}|github_pat_\w{22}|glpat-[\w-]{20})/;

export const packedSecretRule: PlainRule = {
  name: 'packed-secret',
  check: 'lint',
  inspect: findLeaks,
};

/** Looks through every file of a package for the secrets that this process knows, and for registry logins. */
async function findLeaks({ file, entries }: CheckedPackage, { build }: RuleContext): Promise<Problem[]> {
  const { env = {}, secrets, signal } = build ?? {};
  const needles = (secrets ? listDistinctiveSecrets(secrets) : []).flatMap((value) =>
    (['utf8', 'utf16le'] as const).map((encoding) => ({ value, bytes: Buffer.from(value, encoding) })),
  );
  if (needles.length === 0 && !entries.some(({ path }) => SETTINGS.test(path))) return [];
  const overlap = Math.max(1, ...needles.map(({ bytes }) => bytes.length));
  const leaks: Problem[] = [];
  for await (const { path, data } of readTarEntries(file, signal)) {
    let found: { value: string } | undefined;
    let window = Buffer.alloc(0);
    let settings = '';
    for await (const piece of data) {
      // A value may lie across two pieces.
      window = Buffer.concat([window.subarray(-overlap), piece]);
      found ??= needles.find(({ bytes }) => window.includes(bytes));
      // Without its NULs, UTF-16 reads as ASCII does.
      if (SETTINGS.test(path) && settings.length < SETTINGS_BYTES)
        settings += piece.toString('latin1').replaceAll('\0', '');
    }
    const isIssued = ISSUED_TOKEN.test(settings);
    if (found) {
      const variable = Object.keys(env).find((name) => env[name]?.trim() === found.value);
      leaks.push({ problem: `has the value of ${variable ?? 'a secret'} in ${path}`, refusal: LEAK });
    } else if (isIssued || hasLogin(settings)) {
      // A login in a test fixture is probably made up.
      const weight: Partial<Problem> =
        isIssued || !FIXTURE.test(path) ? { refusal: LEAK } : { key: 'fixture', atMost: 'warn' };
      leaks.push({ problem: `has a registry token in ${path}`, ...weight });
    }
  }
  return leaks;
}

function hasLogin(settings: string): boolean {
  const logins = settings.replace(/^[ \t]*[#;].*/gm, '').matchAll(LOGIN);
  return [...logins].some(([, token, password = '']) => !PLACEHOLDER.test(token ?? password));
}
