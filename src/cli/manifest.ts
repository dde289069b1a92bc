import { pipelineCommand } from './command.js';

export const manifestCommand = pipelineCommand('manifest', '', []);
