import { pipelineCommand } from './command.js';

export const functionalCommand = pipelineCommand('functional', '', []);
