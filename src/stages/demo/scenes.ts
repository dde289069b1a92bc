import type { BuildStatus } from '../../report/status.js';

/** What the demo tells, between the events of the pipeline itself. */
export type Scene =
  | { type: 'chapter'; title: string; text: string }
  /** What a user would type to do what follows. */
  | { type: 'command'; line: string }
  | { type: 'output'; text: string }
  /** A refusal that the story calls for. */
  | { type: 'refusal'; message: string }
  | { type: 'summary'; status: BuildStatus };

export type Tell = (scene: Scene) => void;
