import type { BumpSource } from './bump-source.js';

/** Only a person raises a version, by declaring it. */
export const noneSource: BumpSource = {
  name: 'none',
  hints: {
    whyUnchanged: 'released already',
    raisePackage: 'raise its version',
    raiseBuild: "Raise the version in package.json, the manifest's VERSION or the pipeline file.",
  },
  raise: async () => ({}),
};
