import { pipelineCommand } from './command.js';

export const demoCommand = pipelineCommand('demo', '', []);
