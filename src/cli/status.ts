import { pipelineCommand } from './command.js';

export const statusCommand = pipelineCommand('status', '', []);
