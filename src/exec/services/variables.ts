import { variablePrefix } from '../../config/sections/functional.js';
import { expandVariables, variablesIn } from '../../config/variables.js';
import type { Env } from '../../invocation.js';
import { authorityOf, type Endpoint } from './ports.js';

export type Variables = Record<string, string>;

export function urlOf(endpoint: Endpoint): string {
  return `http://${authorityOf(endpoint)}`;
}

export function addressVariables(name: string, endpoint: Endpoint): Variables {
  const prefix = variablePrefix(name);
  return {
    [`${prefix}_URL`]: urlOf(endpoint),
    [`${prefix}_HOST`]: endpoint.address,
    [`${prefix}_PORT`]: String(endpoint.port),
  };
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

/** All of an `env`, whose values may use Shiplane's own variables and cannot replace them. */
export function withRigVariables(written: Variables, env: Env, own: Variables): Variables {
  return { ...expandVariables(written, { ...env, ...own }), ...own };
}
