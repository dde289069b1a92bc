import type { Stage } from '../stage.js';

export declare const functionalStage: Stage;
