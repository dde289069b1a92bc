import { pipelineCommand } from './command.js';

export const serveCommand = pipelineCommand('serve', '', []);
