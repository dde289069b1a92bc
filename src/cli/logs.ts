import { pipelineCommand } from './command.js';

export const logsCommand = pipelineCommand('logs', '', []);
