import { pipelineCommand } from './command.js';

export const promoteCommand = pipelineCommand('promote', '', []);
