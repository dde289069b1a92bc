import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { failed } from '../../errors.js';
import type { NpmSession } from '../npm.js';
import { runtimePackage } from '../runtime-packages.js';
import { CHROMIUM_NAMES, type Runtime, versionIn } from '../runtimes.js';
import { cachedTool, type Tool } from '../tool-cache.js';
import type { Host } from './host.js';
import { assign, runScript } from './script.js';

/** A runtime on another machine. `folder` is set for a copy of Shiplane's, which must go first on PATH. */
export interface HostRuntime extends Runtime {
  folder?: string;
}

const FIND = `
for program in "\${programs[@]}"; do
  path=$(command -v "$program") || continue
  version=$("$path" --version 2>&1 < /dev/null) || [ -z "$must_run" ] || continue
  reply path "$path"
  reply version $version
  break
done
`;

// The program appears whole, by a rename, and only once it has been seen to run.
const RECEIVE = `
mkdir -p "\${program%/*}" && cat > "$program.$$" && [ $(wc -c < "$program.$$") = "$size" ] &&
  chmod 755 "$program.$$" && "$program.$$" --version > /dev/null && mv -f "$program.$$" "$program" && exit
rm -f "$program.$$"
exit 1
`;

/**
 * Gives a platform's runtime to a host that is reached over SSH. One with a version is copied there from npm, so the
 * host needs no registry. One without is the host's own, if it has that.
 */
export async function runtimeOnHost(
  host: Host,
  runtime: string | undefined,
  session: NpmSession,
  progress: (message: string) => void,
): Promise<HostRuntime> {
  const [, written = runtime ?? 'node', range] = /^(node|bun|deno)@(.+)$/.exec(runtime ?? '') ?? [];
  const name = written === 'chrome' ? 'chromium' : posix.basename(written);
  const programs = name === 'chromium' ? CHROMIUM_NAMES : [written];
  const own = range ? undefined : await find(host, programs, 'any', session.signal);
  if (own) return { name, ...own };

  const tool = runtimePackage(written, range ?? (name === 'node' ? process.versions.node : 'latest'), host.machine);
  const copy = tool && (await copyOf(tool, host, session, () => progress(`copying ${name} to ${host.name}`)));
  if (copy) return { name, ...copy, folder: posix.dirname(copy.path) };
  const { os, arch } = host.machine;
  const message = `The test server needs ${runtime ?? name} on ${host.name}, and npm has none for ${os} ${arch}`;
  const hint = `Install it there, on the PATH that \`ssh HOST bash -s\` sees, and set the platform's runtime to "${name}".`;
  throw failed('no-runtime', message, hint);
}

type Found = Pick<Runtime, 'path' | 'version'>;

async function copyOf(tool: Tool, host: Host, session: NpmSession, onCopy: () => void): Promise<Found | undefined> {
  const { signal } = session;
  // Unless it is forced, npm refuses a package that is made for another kind of machine.
  const file = await cachedTool(
    { ...session, env: { ...session.env, npm_config_force: 'true' } },
    tool,
    () => undefined,
  );
  const { version } = JSON.parse(await readFile(join(file.slice(0, -tool.file.length), 'package.json'), 'utf8'));
  const folder = `${tool.package}-${version}`.replace(/[^\w.-]+/g, '-').replace(/^-/, '');
  const program = `${host.cache}/runtimes/${folder}/${posix.basename(tool.file)}`;
  const earlier = await find(host, [program], 'working', signal);
  if (earlier) return earlier;
  onCopy();
  const script = `${assign({ program, size: (await stat(file)).size })}\n${RECEIVE}`;
  await runScript(host.shell, { purpose: `run ${tool.package}`, script, input: createReadStream(file), signal });
  return find(host, [program], 'working', signal);
}

async function find(
  host: Host,
  programs: string[],
  wanted: 'any' | 'working',
  signal: AbortSignal,
): Promise<Found | undefined> {
  const list = Object.fromEntries(programs.map((program, index) => [`programs[${index}]`, program]));
  const script = `${assign({ ...list, must_run: wanted === 'working' ? 'yes' : '' })}\n${FIND}`;
  const [path, version] = await runScript(host.shell, { purpose: 'look for the runtime', script, signal });
  if (path?.name !== 'path') return undefined;
  return { path: path.value, version: versionIn(version?.value) };
}
