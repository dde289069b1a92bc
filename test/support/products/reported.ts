import { makeBuild, recordStep, storeLog } from '../rig/builds.js';
import { testPipeline } from '../rig/pipeline.js';

const CONFIG = `
product: lite
platforms: { node: {}, node22: {} }
unit: { source: { run: x } }
functional: { suites: { replication: { run: x } } }
`;

/** A product with one build, whose every step has a log. `record` adds a step's result, with its services' logs as text. */
export async function reportedProduct({ config = CONFIG, env = {} } = {}) {
  const pipeline = await testPipeline(config, { env });
  const build = await makeBuild(pipeline);
  async function record(id, { log = `log of ${id}\n`, services = {}, ...result }: any = {}) {
    const logs = Object.entries<string>(services).map(async ([name, tail]) => ({
      name,
      tail,
      log: await storeLog(pipeline, build, name, tail),
    }));
    await recordStep(pipeline, build, id, { ...result, log, services: await Promise.all(logs) });
  }
  await record('scrape');
  await record('build/default');
  return { pipeline, build, record };
}
