// The program that code-reader.ts starts. It applies the rules that parse code, and answers once for each.
import { messageOf } from '../../core/errors.js';
import { applyRule } from '../../packages/checks/apply-rule.js';
import { RULES } from '../../packages/checks/list.js';
import { readPackageCode } from '../../packages/checks/readers/contents.js';
import type { CodeReply, CodeRequest } from './code-reader.js';

const reply = (message: CodeReply): Promise<unknown> => new Promise((sent) => process.send?.(message, sent));

async function answer({ file, earlier, rules, context, codeMiB }: CodeRequest): Promise<void> {
  const [after, before] = await Promise.all([
    readPackageCode(file, codeMiB),
    earlier === undefined ? undefined : readPackageCode(earlier, codeMiB),
  ]);
  for (const rule of RULES)
    if (rule.readsCode && rules.includes(rule.name))
      await reply({ rule: rule.name, findings: await applyRule(rule, { before, after }, context) });
}

process.on('message', (request: CodeRequest) => answer(request).catch((error) => reply({ failure: messageOf(error) })));
process.on('disconnect', () => process.exit());
process.send?.('ready');
