import type { Session } from './session.js';

/** Shows a plan and asks. Anything but a yes is a no. */
export async function agrees(session: Session, plan: string, question: string): Promise<boolean> {
  session.print(`${plan}\n`);
  return /^y(es)?$/i.test((await session.ask(`${question} [y/N]`)).trim());
}
