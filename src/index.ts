// The library: each command as a function that returns what its `--json` prints. See docs/library.md.
export type { Config } from './config/config.js';
export { pipelineJsonSchema } from './config/schema.js';
export { EXIT, ShiplaneError } from './errors.js';
export type { BuildReport } from './report/build-report/model.js';
export type { PackageOutcome, PipelineEvent, StepOutcome } from './report/events.js';
export type { BuildList, BuildStatus, FeedStatus, StepStatus } from './report/status.js';
export type { Changes, ProjectChange } from './source/changes.js';
export { type AnnounceResult, catchUp as announce } from './stages/announce.js';
export { type CheckOptions, type CheckResult, check } from './stages/check/index.js';
export { type DemoOptions, type DemoResult, demo } from './stages/demo/index.js';
export { diff } from './stages/diff.js';
export { type ImportFile, type ImportOptions, type ImportResult, importPackages } from './stages/import/index.js';
export { type InitOptions, type InitResult, init } from './stages/init/index.js';
export { type LogsOptions, type LogsResult, logs } from './stages/logs.js';
export { type ManifestOptions, type ManifestProject, type ManifestResult, manifest } from './stages/manifest.js';
export { type MatrixOptions, type MatrixResult, matrix } from './stages/matrix.js';
export {
  type BuildOptions,
  build,
  type FunctionalOptions,
  functional,
  type TestOptions,
  type TestServerOptions,
  test,
  testServer,
} from './stages/one-stage.js';
export { type BuildReference, openPipeline, type Pipeline, type PipelineOptions } from './stages/pipeline.js';
export { type PromoteOptions, promote, type Release, type ReleasedPackage } from './stages/promote/index.js';
export { type PruneOptions, type PruneResult, prune } from './stages/prune.js';
export { type Rollback, type RollbackOptions, rollback } from './stages/rollback/index.js';
export { type RunOptions, run } from './stages/run.js';
export { type ScrapeOptions, type ScrapeResult, scrape } from './stages/scrape/index.js';
export { type ServeOptions, type Serving, serve } from './stages/serve.js';
export { type ListOptions, listBuilds, status } from './stages/status.js';
export { type ValidateOptions, type Validation, validate } from './stages/validate/index.js';
export { type ApproveOptions, approve, type RejectOptions, reject } from './stages/verdict.js';
export { type VerifyResult, verify } from './stages/verify/index.js';
export { type WatchOptions, type WatchResult, watch } from './stages/watch.js';
export { type WorkflowOptions, type WorkflowResult, workflow } from './stages/workflow.js';
export { STORE_FORMAT } from './store/open.js';
