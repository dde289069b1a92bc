import { pipelineCommand } from './command.js';

export const verifyCommand = pipelineCommand('verify', '', []);
