import type { Stage } from '../stage.js';

export declare const buildStage: Stage;
