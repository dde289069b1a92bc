import { pipelineCommand } from './command.js';

export const rollbackCommand = pipelineCommand('rollback', '', []);
