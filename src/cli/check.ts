import { pipelineCommand } from './command.js';

export const checkCommand = pipelineCommand('check', '', []);
