import { pipelineCommand } from './command.js';

export const validateCommand = pipelineCommand('validate', '', []);
