import { pipelineCommand } from './command.js';

export const initCommand = pipelineCommand('init', '', []);
