import { ShiplaneError } from '../../errors.js';
import { type Publisher, UNSUPPORTED } from '../../feeds/publisher.js';
import type { Rollback, RolledBackPackage } from './plan.js';

/**
 * Moves one package's tags and deprecates its version. Nexus moves `latest` only as part of the whole document, which
 * the deprecation sends. GitHub Packages deprecates nothing, and that must not keep a rollback from ever finishing.
 */
export async function withdraw(
  publisher: Publisher,
  plan: Rollback,
  planned: RolledBackPackage,
): Promise<RolledBackPackage> {
  const { name, tags, deprecate } = planned;
  let tagRefusal: ShiplaneError | undefined;
  for (const [tag, to] of Object.entries(tags))
    tagRefusal = (await refusalOf(to ? publisher.setTag(name, tag, to) : publisher.removeTag(name, tag))) ?? tagRefusal;
  if (!deprecate && !tagRefusal) return planned;

  const refusal = await refusalOf(publisher.deprecate(name, plan.version, plan.message, tags));
  if (tagRefusal) {
    const now = (await publisher.feed.packument(name)).tags;
    if (Object.entries(tags).some(([tag, to]) => (now.get(tag) ?? null) !== to)) throw tagRefusal;
  }
  if (!refusal) return planned;
  publisher.feed.connection.invocation.emit({ type: 'warning', message: refusal.message });
  return { ...planned, notDeprecated: refusal.message };
}

function refusalOf(change: Promise<void>): Promise<ShiplaneError | undefined> {
  return change.then(
    () => undefined,
    (error: unknown) => (error instanceof ShiplaneError && error.code === UNSUPPORTED ? error : Promise.reject(error)),
  );
}
