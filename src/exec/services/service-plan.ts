import type { ReadyConfig } from '../../config/sections/functional.js';
import type { LogFile } from '../../report/log-file.js';
import type { Host } from './host.js';
import type { Delivery } from './host-folder.js';
import type { Variables } from './variables.js';

/** All that it takes to run one service or test server. */
export interface ServicePlan {
  name: string;
  /** The names under which its address goes into variables. */
  knownAs: readonly string[];
  host: Host;
  address: string;
  files: Delivery;
  commands: { start: string } & Partial<Record<'install' | 'stop' | 'logs' | 'reset' | 'seed', string>>;
  /** For each of `install`, `reset` and `seed`. */
  timeout: number;
  ready: ReadyConfig;
  firstOnPath: readonly string[];
  /** Its variables, given those that the rig sets. */
  variables(fromRig: Variables): Variables;
  log: LogFile;
}

/** A service did not do its part. One that `crashed` had been ready, and then ended by itself. */
export class ServiceFailure extends Error {
  constructor(
    readonly service: string,
    what: string,
    readonly kind: 'crashed' | 'other' = 'other',
  ) {
    super(`${service} ${what}`);
  }
}
