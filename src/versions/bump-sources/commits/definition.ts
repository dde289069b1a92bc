import type { BumpSource } from '../bump-source.js';

/** Conventional Commits since the last release. */
export const commitsSource: BumpSource = {
  name: 'commits',
  hints: {
    whyUnchanged: 'no commit raises it',
    raisePackage: 'commit a `fix:` to its folder',
    raiseBuild: 'A commit such as `fix:` or `feat:` raises the packages whose folders it touches.',
  },
  firstVersion: '1.0.0',
  needsCommits: true,
  raisesForPeers: true,
  async raise(context, inputs, decisions) {
    await (await import('./raise.js')).raiseByCommits(context, inputs, decisions);
    return {};
  },
};
