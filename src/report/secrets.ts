import { Transform } from 'node:stream';

const MASK = '***';
/** Masking shorter values would shred ordinary output, and give them away by where the masks fall. */
const SHORTEST = 6;
const SECRET_NAME = /(TOKEN|SECRET|PASSWORD|PASSWD|_AUTH|(ACCESS|API|PRIVATE|SECRET)_KEY)$/i;

/** The secrets that this process knows of, and the means to keep them out of what it writes. */
export class Secrets {
  #values: string[] = [];
  readonly #listeners: ((secret: string) => void)[] = [];

  static fromEnv(env: Readonly<Record<string, string | undefined>>): Secrets {
    const secrets = new Secrets();
    for (const [name, value] of Object.entries(env)) if (SECRET_NAME.test(name)) secrets.add(value);
    return secrets;
  }

  add(secret: string | undefined): void {
    const value = secret?.trim() ?? '';
    if (value.length < SHORTEST) return;
    const lines = value.includes('\n') ? value.split(/\s*\n\s*/).filter((line) => line.length >= 16) : [];
    const escaped = [JSON.stringify(value).slice(1, -1), encodeURIComponent(Buffer.from(value).toString())];
    for (const form of [value, ...lines, ...escaped, Buffer.from(value).toString('base64')]) {
      if (this.#values.includes(form)) continue;
      this.#values = [...this.#values, form].sort((a, b) => b.length - a.length);
      for (const listener of this.#listeners) listener(form);
    }
  }

  /** Tells `listener` of each secret, known or still to come. */
  watch(listener: (secret: string) => void): void {
    this.#listeners.push(listener);
    for (const value of this.#values) listener(value);
  }

  /** Hides known secrets, and the password of any URL. */
  mask(text: string): string {
    return hideUrlPasswords(this.#values.reduce((masked, value) => masked.replaceAll(value, MASK), text));
  }

  /** Masks every string in plain data. */
  maskAll<T>(data: T): T {
    return JSON.parse(JSON.stringify(data, (_key, value) => (typeof value === 'string' ? this.mask(value) : value)));
  }

  /** Masks a byte stream. It holds back the end of a chunk only where a secret may go on in the next one. */
  stream(): Transform {
    // Latin-1 maps bytes to characters one to one, so output that is not text passes unharmed.
    const needles = (): string[] => this.#values.map((value) => Buffer.from(value).toString('latin1'));
    const masked = (text: string): Buffer =>
      Buffer.from(hideUrlPasswords(needles().reduce((rest, needle) => rest.replaceAll(needle, MASK), text)), 'latin1');
    let held = '';
    return new Transform({
      transform(chunk: Buffer, _encoding, done) {
        const text = held + chunk.toString('latin1');
        const cut = safeCut(text, needles());
        held = text.slice(cut);
        done(null, masked(text.slice(0, cut)));
      },
      flush: (done) => done(null, masked(held)),
    });
  }
}

function hideUrlPasswords(text: string): string {
  return text.replace(/(:\/\/[^\s/:@]{0,256}:)[^\s/]{1,1024}@/g, `$1${MASK}@`);
}

/** The last place at which `text` can be cut with no secret, whole or begun, lying across the cut. */
function safeCut(text: string, needles: string[]): number {
  const openUrl = /:(\/(\/[^\s/]*)?)?$/.exec(text.slice(-1300));
  let cut = text.length - (openUrl?.[0].length ?? 0);
  for (let before = -1; before !== cut; ) {
    before = cut;
    for (const needle of needles) {
      for (let start = Math.max(0, cut - needle.length + 1); start < cut; start++) {
        if (text[start] === needle[0] && needle.startsWith(text.slice(start, start + needle.length))) cut = start;
      }
    }
  }
  return cut;
}
