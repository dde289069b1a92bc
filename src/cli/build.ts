import { pipelineCommand } from './command.js';

export const buildCommand = pipelineCommand('build', '', []);
