import { messageOf, unfinished } from '../../core/errors.js';

/** Loads a library that a rule needs. Without it the rule's check is unfinished, and never passed. */
export async function loadTool<Tool>(name: string, load: () => Promise<Tool>): Promise<Tool> {
  try {
    return await load();
  } catch (error) {
    const message = `${name} cannot be loaded: ${messageOf(error).split('\n')[0]}`;
    throw unfinished('checks-unfinished', message, 'Install Shiplane again, with all of its dependencies.');
  }
}
