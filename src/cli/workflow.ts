import { pipelineCommand } from './command.js';

export const workflowCommand = pipelineCommand('workflow', '', []);
