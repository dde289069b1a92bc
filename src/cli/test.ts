import { pipelineCommand } from './command.js';

export const testCommand = pipelineCommand('test', '', []);
