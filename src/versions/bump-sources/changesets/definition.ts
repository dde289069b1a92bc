import type { BumpSource } from '../bump-source.js';

/** The files in `.changeset` that no release has used. */
export const changesetsSource: BumpSource = {
  name: 'changesets',
  hints: {
    whyUnchanged: 'no new changeset names it',
    raisePackage: 'add a changeset for it',
    raiseBuild: 'Commit a changeset.',
  },
  readPreTags: async (inputs) => (await import('./raise.js')).readPreTags(inputs),
  async raise(context, inputs, decisions) {
    const { raiseByChangesets } = await import('./raise.js');
    return { notes: await raiseByChangesets(context, inputs, decisions) };
  },
};
