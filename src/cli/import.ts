import { pipelineCommand } from './command.js';

export const importCommand = pipelineCommand('import', '', []);
