import { pipelineCommand } from './command.js';

export const approveCommand = pipelineCommand('approve', '', []);
