import * as z from 'zod';
import { type ConfigFault, name, withNames } from '../values.js';
import { normalizePlatform, platform, type WrittenPlatform } from './platform.js';
import { expandMatrix, matrixSection } from './platform-matrix.js';

export type PlatformConfig = WrittenPlatform & { name: string };

export const platformsSection = z
  .object({ matrix: matrixSection.optional().describe('Axes whose combinations are platforms, as in GitHub Actions.') })
  .catchall(platform)
  .transform(({ matrix, ...written }, context): PlatformConfig[] => {
    const named = withNames<WrittenPlatform>(written);
    const expanded = matrix ? expandMatrix(matrix) : { platforms: [], faults: [] };
    const platforms = [...named, ...expanded.platforms];
    const faults = [
      ...expanded.faults.map((fault) => ({ ...fault, path: ['matrix', ...fault.path] })),
      ...platforms.flatMap((one, index) => nameFaults(one.name, platforms.slice(0, index), index >= named.length)),
    ];
    if (platforms.length === 0 && faults.length === 0)
      faults.push({ path: [], message: 'must give at least one platform' });
    for (const { path, message } of faults)
      context.issues.push({ code: 'custom', path: [...path], message, input: written });
    return platforms.map(normalizePlatform);
  });

function nameFaults(own: string, earlier: PlatformConfig[], fromMatrix: boolean): ConfigFault[] {
  // Names become file names, and some file systems are blind to letter case.
  const taken = earlier.some((other) => other.name.toLowerCase() === own.toLowerCase());
  const fault = taken ? 'is used twice' : name.safeParse(own).error?.issues[0]?.message;
  if (!fault) return [];
  const advice = fromMatrix ? '; an entry of `include` can give a combination its own `name`' : '';
  return [{ path: [fromMatrix ? 'matrix' : own], message: `the platform name "${own}" ${fault}${advice}` }];
}
