import type { Answer } from './answer.js';
import { headlineOf } from './commits.js';
import { headsOf } from './heads.js';
import { boardPage } from './pages/board.js';
import { type Asked, numberIn } from './request.js';
import type { Site } from './site.js';

const PAGE_SIZE = 20;

export async function showBoard(site: Site, asked: Asked): Promise<Answer> {
  const before = numberIn(asked, 'before');
  const list = site.secrets.maskAll(await site.listBuilds({ limit: PAGE_SIZE, before }));
  const [heads, headlines] = await Promise.all([
    before === undefined ? headsOf(site, list.builds) : [],
    Promise.all(list.builds.map(async (build) => [build.number, await headlineOf(site, build)] as const)),
  ]);
  return boardPage({ ...list, before, heads, headlines: new Map(headlines) });
}
