import { pipelineCommand } from './command.js';

export const diffCommand = pipelineCommand('diff', '', []);
