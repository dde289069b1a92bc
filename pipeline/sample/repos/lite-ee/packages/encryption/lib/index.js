import { Database } from '@lite/core';

const toBase64 = (bytes) => btoa(Array.from(new Uint8Array(bytes), (byte) => String.fromCharCode(byte)).join(''));
const fromBase64 = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
const utf8 = (text) => new TextEncoder().encode(text);

/** A new 256-bit key, in base64. */
export function generateKey() {
  return toBase64(crypto.getRandomValues(new Uint8Array(32)));
}

export class EncryptedDatabase extends Database {
  #key;

  constructor(key) {
    super();
    this.#key = fromBase64(key);
  }

  async put(id, body) {
    const iv = crypto.getRandomValues(new Uint8Array(12));
    const sealed = await this.#cipher('encrypt', id, iv, utf8(JSON.stringify(body)));
    return super.put(id, { iv: toBase64(iv), sealed: toBase64(sealed) });
  }

  async get(id) {
    const stored = await super.get(id);
    if (!stored) return undefined;
    try {
      const plain = await this.#cipher('decrypt', id, fromBase64(stored.iv), fromBase64(stored.sealed));
      return JSON.parse(new TextDecoder().decode(plain));
    } catch (cause) {
      throw new Error(`Cannot decrypt "${id}": the key is wrong, or the document was changed`, { cause });
    }
  }

  /** The id is authenticated too, so that a sealed body cannot be passed off as another document's. */
  async #cipher(direction, id, iv, bytes) {
    const key = await crypto.subtle.importKey('raw', this.#key, 'AES-GCM', false, [direction]);
    return crypto.subtle[direction]({ name: 'AES-GCM', iv, additionalData: utf8(id) }, key, bytes);
  }
}
