import { badInput } from '../../errors.js';
import { USE_CONDITIONAL_WRITES } from './errors.js';
import type { Condition } from './upload.js';
import { unquoted } from './write.js';

/** Gives an ETag as the service wants it in `If-Match`. */
export type TagForm = (tag: string) => string;

/**
 * Tries each condition on one new key, which `write` writes. Some services ignore a condition, and build numbers would
 * be doubled there. Some releases of Ceph refuse the ETag that they gave unless its quotes are taken off.
 */
export async function probeConditions(
  store: string,
  write: (body: string, condition: Condition) => Promise<string | undefined>,
): Promise<TagForm> {
  const unsafe = (what: string): Error => badInput('store-unsafe', `${store} ${what}`, USE_CONDITIONAL_WRITES);
  const mustFail = async (header: string, condition: Condition): Promise<void> => {
    if ((await write('wrong', condition)) !== undefined)
      throw unsafe(`ignores ${header}, so two jobs could take the same build number`);
  };

  const tag = (await write('first', { IfNoneMatch: '*' })) ?? '';
  await mustFail('If-None-Match', { IfNoneMatch: '*' });
  for (const form of [(given: string) => given, unquoted]) {
    await mustFail('If-Match', { IfMatch: form(`"${'0'.repeat(32)}"`) });
    if ((await write('second', { IfMatch: form(tag) })) !== undefined) return form;
  }
  throw unsafe("refuses If-Match even with the object's own ETag, so no lease could be renewed");
}
