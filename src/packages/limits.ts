const MiB = 2 ** 20;

/** The most that one package may hold. Sizes are in bytes. */
export const LIMITS = {
  packed: 512 * MiB,
  unpacked: 4096 * MiB,
  entries: 200_000,
  path: 4096,
  /** Of package.json and of npm-shrinkwrap.json, which are held in memory. */
  json: 32 * MiB,
  jsonDepth: 100,
} as const;
