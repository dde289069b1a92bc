import { badInput, type ShiplaneError } from '../errors.js';

export const LIMITS = {
  /** Of a manifest with all that it includes. A file counts each time it is included. */
  bytes: 16 * 2 ** 20,
  projects: 20_000,
  /** Of elements, of includes, and of submanifests. */
  levels: 64,
  /** In one file. */
  elements: 400_000,
};

export function pastLimit(where: string, what: string): ShiplaneError {
  const hint = 'A manifest may have 16 MiB, 20,000 projects and 64 levels. Split the product, or check the file.';
  return badInput('manifest-too-large', `${where}: ${what}`, hint);
}
