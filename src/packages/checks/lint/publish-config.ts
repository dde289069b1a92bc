import { asObject, type JsonObject } from '../../json-text.js';
import type { PlainRule } from '../rule.js';

/** Those that pnpm or Yarn put in place of the package's own as they pack, and that say how it is loaded. */
const FIELDS = ['exports', 'main', 'module', 'browser', 'types', 'typings', 'typesVersions', 'bin', 'imports', 'type'];

export const publishConfigRule: PlainRule = {
  name: 'publish-config-not-applied',
  check: 'lint',
  inspect({ packageJson }) {
    const fields = listUnappliedFields(packageJson).map((field) => `publishConfig.${field}`);
    if (fields.length === 0) return [];
    const problem = `was packed without applying ${fields.join(', ')}: pnpm and Yarn 2+ do that as they pack, and npm does not`;
    return [{ problem, key: 'publishConfig' }];
  },
};

/** pnpm removes what it has applied, and Yarn leaves it equal to the package's own field. */
export function listUnappliedFields(packageJson: JsonObject): string[] {
  const config = asObject(packageJson.publishConfig);
  const spell = (value: unknown): string => JSON.stringify(value ?? null).replaceAll('"./', '"');
  return FIELDS.filter((field) => field in config && spell(config[field]) !== spell(packageJson[field]));
}
