import * as z from 'zod';

/** Most serious first. */
export const CHECK_NAMES = ['breaking', 'installScripts', 'lint', 'size'] as const;
/** Least strict first. */
export const CHECK_SETTINGS = ['off', 'warn', 'error'] as const;

export type CheckName = (typeof CHECK_NAMES)[number];
export type CheckSettings = Record<CheckName, (typeof CHECK_SETTINGS)[number]>;

const setting = z.enum(CHECK_SETTINGS).prefault('warn');

export const checksSection = z.strictObject({
  breaking: setting.describe('The version promises more than the package keeps.'),
  installScripts: setting.describe('A new install script, in the package or in a dependency that it gains.'),
  lint: setting.describe('A packaging or types fault that the last release did not have.'),
  size: setting.describe('The package more than doubles, and grows by over 100 kB.'),
});
