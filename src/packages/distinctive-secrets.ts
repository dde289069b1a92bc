import type { Secrets } from '../core/secrets.js';

const COMMON_WORDS =
  /pass(word|wd)?|secret|token|key|test(ing)?|admin|root|user|postgres|mysql|minio|redis|dummy|fake|default|change_?me|local(host)?|dev(elopment)?|production/gi;

/** The known secrets, in all their encodings, but for those that a file could hold by chance. */
export function listDistinctiveSecrets(secrets: Secrets): string[] {
  const values: string[] = [];
  secrets.watch((value) => values.push(value));
  const isBoilerplate = (line: string): boolean =>
    !/[\w+/]{24}/.test(line) && values.some((value) => value.includes('\n') && value !== line && value.includes(line));
  const harmless = values.filter((value) => isCommonValue(value) || isBoilerplate(value));
  const encoded = harmless.flatMap((value) => [value, Buffer.from(value).toString('base64')]);
  return values.filter((value) => !encoded.includes(value));
}

/** Such as `postgres`, `password123`, `/run/secrets/key`, or the `XXXXX-XXXXX` that actions/setup-node sets. */
function isCommonValue(value: string): boolean {
  const isWord = /^[A-Z]?[a-z]{1,13}$|^[A-Z]{1,13}$|^\d{1,13}$/.test(value);
  const isPlace = /^(\/[a-z._-]+){2,}$|^https?:\/\/[\w.:-]+\/?$/.test(value);
  // A long value is not in a file by chance, whatever words it is made of.
  const rest =
    value.length >= 16 ? value : value.replace(COMMON_WORDS, '').replace(/[^a-z\d]|0?1234?5?6?7?8?9?0?/gi, '');
  return value.length < 8 || isWord || isPlace || new Set(rest).size < 4 || value.includes('EXAMPLE');
}
