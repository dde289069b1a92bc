import { pipelineCommand } from './command.js';

export const matrixCommand = pipelineCommand('matrix', '', []);
