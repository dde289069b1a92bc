import { pipelineCommand } from './command.js';

export const pruneCommand = pipelineCommand('prune', '', []);
