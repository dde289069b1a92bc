import type { StepResult } from '../ledger/facts.js';
import type { Secrets } from './secrets.js';

interface Said extends Pick<StepResult, 'message' | 'tests'> {
  logTail?: string;
  services?: { tail: string }[];
}

/** Masks only what commands said. A password may be an ordinary word, so names, ids and links stay as they are. */
export function maskStep<T extends Said>(step: T, secrets: Secrets): T {
  const { message, tests, logTail } = step;
  const services = step.services?.map((service) => ({ ...service, tail: secrets.mask(service.tail) }));
  return { ...step, ...secrets.maskAll({ message, tests, logTail }), services };
}
