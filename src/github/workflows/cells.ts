import { type Config, namesOf } from '../../config/config.js';
import { functionalCells } from '../../config/sections/functional.js';
import type { StageName } from '../../config/stage-names.js';
import { readBy } from './variables.js';

/** An edition or a platform, and the variables that its commands read. */
export type Cell = [name: string, variables: string[]];

/** Every cell that a stage's matrix can have. */
export function cellsOf(config: Config, stage: Exclude<StageName, 'scrape'>): Cell[] {
  const { editions, platforms, unit, testServer, functional } = config;
  const { testServers, suites } = functionalCells(config, namesOf(platforms));
  const on = (chosen: string[], shared: string[]): Cell[] =>
    platforms.filter(({ name }) => chosen.includes(name)).map((one) => [one.name, [...shared, ...readBy(one)]]);
  switch (stage) {
    case 'build':
      return editions.map((edition) => [edition.name, readBy(edition)]);
    case 'unit': {
      const coverageOn = unit?.coverage?.platform ?? platforms[0]?.name;
      const cells = on(namesOf(platforms), readBy(unit?.source, unit?.package));
      return cells.map(([name, read]) => [name, name === coverageOn ? [...read, ...readBy(unit?.coverage)] : read]);
    }
    case 'test-server':
      return on(testServers, readBy(testServer));
    case 'functional': {
      const chosen = suites.map(({ platform }) => platform);
      return on(chosen, readBy(testServer, ...(functional?.services ?? []), ...(functional?.suites ?? [])));
    }
  }
}
