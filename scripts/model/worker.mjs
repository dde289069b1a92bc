// One job of the model test. It has a registry of its own, and plays each seed that it is sent.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parentPort, workerData } from 'node:worker_threads';
import { randomFrom } from '../random.mjs';
import { Disagreement } from './checks.mjs';
import { History } from './history.mjs';
import { Product } from './product.mjs';
import { startGitHub, startRegistry } from './services.mjs';
import { chooseStep } from './steps.mjs';

const STEP_COUNT = 10;
const MODES = ['absent', 'fixed', 'independent'];

const { folder, dist, shrink, 'no-views': skipsViews } = workerData;
mkdirSync(folder);
const shiplane = await import(pathToFileURL(join(dist, 'index.js')));
const [registry, github] = await Promise.all([startRegistry(join(folder, 'registry')), startGitHub()]);
let played = 0;

/** Each position has its own random numbers, so a step stays much the same when an earlier one is left out. */
async function play(seed, positions) {
  const settings = { mode: MODES[seed % MODES.length], onActions: seed % 4 === 0 };
  const scope = `history-${++played}`;
  const product = new Product({ ...settings, shiplane, registry, github, scope, folder: join(folder, scope) });
  const history = new History(settings, product);
  const kinds = [];
  try {
    for (const position of positions) {
      const random = randomFrom(`${seed} ${position}`);
      const step = chooseStep(history, random);
      history.log.push(`  ${kinds.push(step.kind)}. ${step.kind}`);
      await step.run(history, random);
      if (!skipsViews) await history.checkViews();
    }
    return { kinds, log: history.log };
  } catch (error) {
    return { kinds, log: history.log, fault: `  ✗ ${error instanceof Disagreement ? error.message : error.stack}` };
  } finally {
    product.remove();
  }
}

parentPort.on('message', async (seed) => {
  let positions = Array.from({ length: STEP_COUNT }, (_, position) => position);
  let result = await play(seed, positions);
  for (const dropped of shrink && result.fault ? positions.slice(0, result.kinds.length).reverse() : []) {
    const fewer = positions.slice(0, result.kinds.length).filter((position) => position !== dropped);
    const shorter = await play(seed, fewer);
    if (shorter.fault) [positions, result] = [fewer, shorter];
  }
  parentPort.postMessage(result);
});
