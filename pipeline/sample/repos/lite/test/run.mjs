// Runs the tests on whichever of Node, Bun and Deno starts this file.
import { runSuites } from './harness.mjs';
import { settings, suites } from './plan.mjs';
import { report } from './report.mjs';

report(await runSuites(suites, settings));
