import { variablePrefix } from '../../../config/sections/functional.js';
import { findVariableNames } from '../../../config/variables.js';
import type { Env } from '../../../core/invocation.js';
import { type Endpoint, formatHostPort } from './ports.js';

export type EnvVariables = Record<string, string>;

export function urlOf(endpoint: Endpoint): string {
  return `http://${formatHostPort(endpoint)}`;
}

interface Listener {
  plan: { aliases: readonly string[] };
  endpoint: Endpoint;
}

export function toAddressVariables(listeners: readonly Listener[]): EnvVariables {
  const entries = listeners.flatMap(({ plan, endpoint }) =>
    plan.aliases.map(variablePrefix).flatMap((prefix) => [
      [`${prefix}_URL`, urlOf(endpoint)],
      [`${prefix}_HOST`, endpoint.address],
      [`${prefix}_PORT`, String(endpoint.port)],
    ]),
  );
  return Object.fromEntries(entries);
}

/** Whether a variable that an `env` value reads may be one that is set only when the services start. */
export function isServiceVariable(name: string): boolean {
  return /^(PORT|SHIPLANE_\w+)$/.test(name);
}

/** The part of an `env` that can be expanded before any service has an address. */
export function withoutServiceVariables(written: EnvVariables, env: Env): EnvVariables {
  const comesLater = (name: string): boolean => isServiceVariable(name) && env[name] === undefined;
  return Object.fromEntries(Object.entries(written).filter(([, value]) => !findVariableNames(value).some(comesLater)));
}
