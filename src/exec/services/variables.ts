import { variablePrefix } from '../../config/sections/functional.js';
import { variablesIn } from '../../config/variables.js';
import type { Env } from '../../invocation.js';
import { authorityOf, type Endpoint } from './ports.js';

export type Variables = Record<string, string>;

export function urlOf(endpoint: Endpoint): string {
  return `http://${authorityOf(endpoint)}`;
}

export interface Listener {
  plan: { knownAs: readonly string[] };
  endpoint: Endpoint;
}

export function addressVariables(listeners: readonly Listener[]): Variables {
  const entries = listeners.flatMap(({ plan, endpoint }) =>
    plan.knownAs.map(variablePrefix).flatMap((prefix) => [
      [`${prefix}_URL`, urlOf(endpoint)],
      [`${prefix}_HOST`, endpoint.address],
      [`${prefix}_PORT`, String(endpoint.port)],
    ]),
  );
  return Object.fromEntries(entries);
}

/** Whether a variable that an `env` value reads may be one that the rig sets. */
export function isRigVariable(name: string): boolean {
  return /^(PORT|SHIPLANE_\w+)$/.test(name);
}

/** The part of an `env` that can be expanded before any service has an address. */
export function withoutRigVariables(written: Variables, env: Env): Variables {
  const comesLater = (name: string): boolean => isRigVariable(name) && env[name] === undefined;
  return Object.fromEntries(Object.entries(written).filter(([, value]) => !variablesIn(value).some(comesLater)));
}
