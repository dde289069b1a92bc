/** What the rules that read code may spend on one package, together with its last release. */
export interface CheckLimits {
  seconds: number;
  /** Of the JavaScript heap. */
  memoryMiB: number;
  /** Of one tarball's code and other small files, which are held in memory. */
  codeMiB: number;
}

export const CHECK_LIMITS: CheckLimits = { seconds: 120, memoryMiB: 2048, codeMiB: 512 };
