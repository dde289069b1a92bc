// What a test works on: a product, its pipeline, its builds and the CLI. test/README.md is the map.
// Most test files load this one, so its parts import an operation such as `scrape` only when they call it.
export * from './products/demo.js';
export * from './products/functional.js';
export * from './products/git-server.js';
export * from './products/monorepo.js';
export * from './products/released-store.js';
export * from './products/reported.js';
export * from './products/sample.js';
export * from './products/scraped.js';
export * from './products/smoke.js';
export * from './products/two-editions.js';
export * from './products/versioned-workspace.js';
export * from './rig/builds.js';
export * from './rig/cli.js';
export * from './rig/config.js';
export * from './rig/packages.js';
export * from './rig/pipeline.js';
export * from './rig/results.js';
export * from './rig/site.js';
export * from './rig/variant.js';
