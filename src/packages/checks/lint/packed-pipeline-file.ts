import type { PlainRule } from '../rule.js';

export const packedPipelineFileRule: PlainRule = {
  name: 'packed-pipeline-file',
  check: 'lint',
  inspect({ packageJson, files }) {
    if (!files.has('shiplane.yaml') || packageJson.files) return [];
    const problem =
      'has shiplane.yaml in it. Give package.json a "files" list, or add that name to .npmignore if there is one';
    return [{ problem, atMost: 'warn' }];
  },
};
