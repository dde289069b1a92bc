import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { FUNCTIONS } from './bash.js';
import type { Host } from './host.js';
import { END_LEFTOVERS, TIDY, UNPACK } from './host-folder-scripts.js';
import { assign, quote, runScript } from './script.js';

/** A service's folder on its host. Its commands run in `work`, beside `data` and `commits.json`. */
export function homeOf(host: Host, service: string): string {
  return `${host.root}/${service}`;
}

export interface Delivery {
  /** A tar.gz on this machine, with no wrapper folder. */
  archive: string;
  /** The content of `$SHIPLANE_COMMITS`. */
  commits: string;
  /** Stands for all that `install` depends on. Without it nothing is kept from an earlier run. */
  stamp?: string;
}

/** Puts a service's files on its host, and says whether what `install` made is still there. */
export async function deliver(
  host: Host,
  service: string,
  { archive, commits, stamp = '' }: Delivery,
  signal: AbortSignal,
): Promise<'installed' | 'fresh'> {
  const script = [FUNCTIONS, assign({ root: host.root, home: homeOf(host, service), commits, stamp }), UNPACK].join(
    '\n',
  );
  // Unzipped here, so that the host needs no gzip. An error of either stream comes out of the last one.
  const input = pipeline(createReadStream(archive), createGunzip(), () => undefined);
  const replies = await runScript(host.shell, { purpose: `unpack ${service}`, script, input, signal });
  return replies.some(({ name }) => name === 'installed') ? 'installed' : 'fresh';
}

export async function markInstalled(host: Host, service: string, stamp: string, signal: AbortSignal): Promise<void> {
  const script = `echo ${quote(stamp)} > ${quote(`${homeOf(host, service)}/installed`)}`;
  await runScript(host.shell, { purpose: `record the install of ${service}`, script, signal });
}

export interface Leftovers {
  /** How many commands were still on record. */
  ended: number;
  /** Those that only their own `stop` can end. */
  daemons: { service: string; port: number }[];
}

/**
 * Ends every process that this pipeline has on a host, and removes their folders. While a daemon outlasts that, the
 * folders stay for its `stop`, unless the caller has tried that and gives up.
 */
export async function sweep(host: Host, daemons: 'keep' | 'give-up', signal?: AbortSignal): Promise<Leftovers> {
  const variables = assign({ root: host.root, keep: '', give_up: daemons === 'give-up' ? 'yes' : '' });
  const script = [FUNCTIONS, variables, END_LEFTOVERS, TIDY].join('\n');
  const replies = await runScript(host.shell, { purpose: 'clear up', script, signal });
  return {
    ended: replies.filter(({ name }) => name === 'ended').length,
    daemons: replies.flatMap(({ name, value }) => {
      const [port, service = ''] = value.split(' ');
      return name === 'daemon' ? { service, port: Number(port) } : [];
    }),
  };
}
