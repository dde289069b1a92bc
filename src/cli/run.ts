import { pipelineCommand } from './command.js';

export const runCommand = pipelineCommand('run', '', []);
