// The library: each command as a function that returns what its `--json` prints. See docs/library.md.
export type { Config } from './config/config.js';
export { pipelineJsonSchema } from './config/schema.js';
export { EXIT, ShiplaneError } from './errors.js';
export type { PackageOutcome, PipelineEvent, StepOutcome } from './report/events.js';
export { openPipeline, type Pipeline } from './stages/pipeline.js';
export { run } from './stages/run.js';
export { STORE_FORMAT } from './store/open.js';
