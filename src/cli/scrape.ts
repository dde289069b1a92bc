import { pipelineCommand } from './command.js';

export const scrapeCommand = pipelineCommand('scrape', '', []);
