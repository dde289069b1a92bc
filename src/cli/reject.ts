import { pipelineCommand } from './command.js';

export const rejectCommand = pipelineCommand('reject', '', []);
