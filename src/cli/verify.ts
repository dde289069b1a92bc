import { ShiplaneError } from '../errors.js';
import type { Paint } from '../report/paint.js';
import { table } from '../report/table.js';
import type { VerifyResult } from '../stages/verify/index.js';
import { plural } from '../text.js';
import { action, pipelineCommand } from './command.js';

export const verifyCommand = pipelineCommand('verify [build]', 'prove that each feed serves what was tested', [
  'shiplane verify 129',
  'shiplane verify 2.1.0-db001 --json',
]).action(
  action(async (session, build: string | undefined) => {
    const { verify } = await import('../stages/verify/index.js');
    try {
      const result = await verify(await session.pipeline(), build);
      return { json: result, text: describe(result, session.paint) };
    } catch (error) {
      if (!(error instanceof ShiplaneError) || !isResult(error.result)) throw error;
      return { json: error.result, text: describe(error.result, session.paint), error };
    }
  }),
);

function isResult(result: object | undefined): result is VerifyResult {
  return result !== undefined && 'verified' in result;
}

function describe({ build, verified, store, feeds }: VerifyResult, paint: Paint): string {
  const [good, bad, open] = [paint.green('✓'), paint.red('✗'), paint.yellow('!')];
  const files = plural(store.files, 'file');
  const rows = [
    store.damaged.length > 0
      ? [`${bad} store`, '', `${store.damaged.length} of ${files} damaged`]
      : [`${good} store`, '', `${files} unchanged`],
    ...Object.entries(feeds).map(([feed, { version, packages }]) => {
      const count = (...outcomes: string[]): number =>
        packages.filter(({ outcome }) => outcomes.includes(outcome)).length;
      const all = plural(packages.length, 'package');
      const [wrong, unchecked] = [count('differs', 'missing'), count('unchecked')];
      if (wrong > 0) return [`${bad} ${feed}`, version, `${wrong} of ${all} not as built`];
      if (unchecked > 0) return [`${open} ${feed}`, version, `${unchecked} of ${all} not checked`];
      return [`${good} ${feed}`, version, `${all} as built`];
    }),
  ];
  const verdict =
    Object.keys(feeds).length > 0
      ? `On every feed, ${paint.bold(build)} differs from the build only in its label.`
      : `${paint.bold(build)} is on no feed yet.`;
  return [...table(rows), '', ...(verified ? [verdict] : [])].join('\n');
}
