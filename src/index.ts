export { pipelineJsonSchema } from './config/schema.js';
export { EXIT, ShiplaneError } from './errors.js';
export { openPipeline, type Pipeline } from './stages/pipeline.js';
export { run } from './stages/run.js';
export { STORE_FORMAT } from './store/open.js';
