import { pipelineCommand } from './command.js';

export const watchCommand = pipelineCommand('watch', '', []);
