import { newBuild, recordStep, storeFile, testPipeline } from './pipeline.js';

const CONFIG = `
product: lite
platforms: { node: {}, node22: {} }
unit: { source: { run: x } }
functional: { suites: { replication: { run: x } } }
`;

/** A build that is scraped and built. `record` adds a step's result, with `log` and the services' logs given as text. */
export async function reportedBuild({ config = CONFIG, env = {} } = {}) {
  const pipeline = await testPipeline(config, { env });
  const build = await newBuild(pipeline);
  const keep = (name, text) => storeFile(pipeline, build, `${name.replaceAll('/', '~')}.log`, text, 'logs');
  async function record(id, { log = `log of ${id}\n`, services = {}, ...result }: any = {}) {
    const logs = Object.entries<string>(services).map(async ([name, tail]) => ({
      name,
      tail,
      log: await keep(name, tail),
    }));
    await recordStep(pipeline, build, id, { ...result, log: await keep(id, log), services: await Promise.all(logs) });
  }
  await record('scrape');
  await record('build/default');
  return { pipeline, build, record };
}
