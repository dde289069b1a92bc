/** The stages, in order. Pipeline files and the ledger know them by these names. */
export const STAGE_NAMES = ['scrape', 'build', 'unit', 'test-server', 'functional'] as const;

export type StageName = (typeof STAGE_NAMES)[number];

/** The feeds that a build reaches with no person's help. */
export type AutomaticFeed = 'internal' | 'qe';

export function isAutomaticFeed(name: string): name is AutomaticFeed {
  return name === 'internal' || name === 'qe';
}
