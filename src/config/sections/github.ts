import * as z from 'zod';
import { variableName } from '../values.js';

export const githubSection = z.strictObject({
  tokenEnv: variableName.prefault('GITHUB_TOKEN'),
});
