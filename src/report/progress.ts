import type { Env } from '../invocation.js';
import type { Emit } from './events.js';

export interface Progress {
  show: Emit;
  print(text: string): void;
  pause(): Promise<void>;
}

export function createProgress(out: NodeJS.WriteStream, _env: Env, verbose: boolean): Progress {
  return {
    show: (event) => (verbose || event.type !== 'step-output') && out.write(`${JSON.stringify(event)}\n`),
    print: (text) => out.write(`${text}\n`),
    pause: async () => undefined,
  };
}
