import * as load from '../../../src/config/load.js';
import { PIPELINE } from '../../../src/pipeline.js';

export const parseConfig = (text, file, env) => load.parseConfig(text, file, env, PIPELINE);
export const loadConfig = (file, env) => load.loadConfig(file, env, PIPELINE);
