// What to test: `--debug` stands for the debug build of the source, and otherwise Shiplane names the installed packages.
const debug = process.argv.includes('--debug');
const { SHIPLANE_PACKAGES, LITE_RUNTIME = 'node' } = process.env;

export const packages = debug || !SHIPLANE_PACKAGES ? ['@lite/core', '@lite/sync'] : SHIPLANE_PACKAGES.split(/\s+/);

/** Each package has a suite of its name, so one that has none fails the run. */
export const suites = ['runtime', ...packages.map((name) => name.replace('@lite/', ''))];

export const settings = { debug, runtime: LITE_RUNTIME };
