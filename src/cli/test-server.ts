import { pipelineCommand } from './command.js';

export const testServerCommand = pipelineCommand('test-server', '', []);
