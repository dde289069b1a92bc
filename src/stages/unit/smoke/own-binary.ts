import { createReadStream } from 'node:fs';
import { join, sep } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { StepContext } from '../../../engine/context.js';
import { HEADER_BYTES, readBinaryHeader } from '../../../packages/binary-header.js';
import { hasInstallScript } from '../../../packages/entry-points.js';
import { asObject } from '../../../packages/json-text.js';
import { allows, listNamedIn } from '../../../packages/platforms.js';
import { detectMachine } from '../../../toolchain/runtimes.js';
import { isCommand } from './list-entries.js';
import { type Load, loadEntry } from './load-entry.js';
import { type LoadProblem, listInstalledFiles, type SmokeProject } from './project.js';

const MAY_BE_BINARY = /\.(node|exe|dll|dylib|so(\.\d+)*)$|(^|\/)[^./]+$/;
const NOT_OWN_CODE = /(^|\/)(node_modules|_*(tests?|fixtures?|examples?|templates?)_*)\//;
const ADDON = String.raw`native (build|module|library)|bindings?|add-?ons?|prebuilds?|\S+\.node(?!\.)`;

/** Matches "Could not locate the bindings file" and "addon not found", and not "the addon needs a token". */
function toLackPattern(noun: string): RegExp {
  const lack = `no|missing|(not|n't|failed to|unable to) (find|load|locate)`;
  const adjectives = '( (the|an?|any|its|module|native|prebuilt|(pre)?compiled|suitable|matching))*';
  const absent = '( (is|was|could))? (not (be )?(found|available|loaded)|missing|unavailable)';
  return new RegExp(String.raw`(${lack})${adjectives} (${noun})\b|\b(${noun})${absent}`, 'i');
}

const LACKS_ADDON = toLackPattern(ADDON);
const LACKS_BINARY = toLackPattern(`${ADDON}|binary|binaries|executable`);
const UNSUPPORTED = /\bunsupported (platform|os|arch)/i;

/** Finds out whether an entry point that opened none of the package's addons failed for want of one. */
export async function explainLackOfBinary(
  context: StepContext,
  project: SmokeProject,
  load: Load,
): Promise<LoadProblem | undefined> {
  const { entry, failure = '', ended, addons } = load;
  if (isCommand(entry.method) || ended?.outcome === 'timed-out' || isForElectron(project, '')) return undefined;
  // A subpath may be meant for the other machine whose addon it opens.
  if (entry.specifier !== project.name && addons.some(({ problem }) => problem)) return undefined;
  const binaries = await listOwnBinaries(project);
  const fitting = binaries.filter(({ fits }) => fits).map(({ file }) => file);
  const addon = fitting.find((file) => file.endsWith('.node'));
  const says = (pattern: RegExp): boolean => pattern.test(failure) && isAboutPackage(project, load);
  if (fitting.length === 0) {
    if (!says(LACKS_ADDON) || !wasBuiltHere(context, project, binaries.length > 0)) return undefined;
    const hint = 'Check that the build makes the addon, and that "files" in its package.json has it';
    return { fails: true, message: `it was built on this platform, and packs no addon for it: ${failure}`, hint };
  }
  // A loader may throw any error, or fall back to JavaScript. So the surest test is whether the addon makes a difference.
  const offered = addon && !says(LACKS_BINARY) ? await loadEntry(context, project, entry, addon) : undefined;
  const isOpened = offered?.addons.some(({ file, problem }) => file === addon && !problem);
  const isCured = offered && (offered.failure === undefined || (isOpened && offered.failure !== failure));
  if (!isCured && !says(LACKS_BINARY) && !says(UNSUPPORTED)) return undefined;
  const hint = 'Pack the binary where its loader looks for it, or make the loader look there';
  return { fails: true, message: `it does not find its own ${addon ?? fitting[0]}: ${failure}`, hint };
}

/** Some packages try each addon that they have. */
export function isOwnAddonForThisMachine(project: SmokeProject, file: string): boolean {
  const path = file.replaceAll('\\', '/').split('/node_modules/').at(-1) ?? '';
  const owner = [project.name, ...project.parts].find((part) => path.startsWith(`${part}/`));
  return owner !== undefined && namesNoOtherMachine(path.slice(owner.length)) && !isForElectron(project, path);
}

function namesNoOtherMachine(path: string): boolean {
  return allows(listNamedIn(path, 'os'), process.platform) && allows(listNamedIn(path, 'cpu'), process.arch);
}

/** An addon for Electron is not meant for this runtime. */
function isForElectron({ packageJson }: SmokeProject, path: string): boolean {
  return /electron/.test(JSON.stringify([path, packageJson.engines, packageJson.peerDependencies]));
}

/** The compiled files of the package and of its installed platform packages, each with whether it runs here. */
async function listOwnBinaries(project: SmokeProject): Promise<{ file: string; fits: boolean }[]> {
  const binaries: { file: string; fits: boolean }[] = [];
  const otherLibc = detectMachine().musl ? /gnu|glibc/ : /musl|alpine/;
  for (const name of [project.name, ...project.parts]) {
    const root = join(project.folder, 'node_modules', name);
    for (const path of (await listInstalledFiles(root)) ?? []) {
      if (!MAY_BE_BINARY.test(path) || NOT_OWN_CODE.test(path)) continue;
      const file = join(root, path);
      const header = await buffer(createReadStream(file, { end: HEADER_BYTES - 1 })).then(
        readBinaryHeader,
        () => undefined,
      );
      if (!header) continue;
      const fits = header.os.includes(process.platform) && header.cpu.includes(process.arch);
      binaries.push({
        file,
        fits: fits && !otherLibc.test(`${name}/${path}`) && isOwnAddonForThisMachine(project, file),
      });
    }
  }
  return binaries;
}

/** A dependency may lack its binary too. A shared loader such as node-gyp-build names the package that it served. */
function isAboutPackage({ name, parts }: SmokeProject, { error }: Load): boolean {
  const getOwner = (line: string): string | undefined =>
    /.*node_modules\/((@[^/]+\/)?[^/\s'")]+)/.exec(line.replaceAll(sep, '/'))?.[1];
  const named = `${error?.message}\n${error?.stack}`.split('\n').map(getOwner).find(Boolean);
  return named === undefined || [name, ...parts].includes(named);
}

/** Whether the package's addon was due from a step on this system and processor. */
function wasBuiltHere({ state, step }: StepContext, { packageJson, files }: SmokeProject, hasOthers: boolean): boolean {
  const steps = state.steps.filter(({ stage, edition }) => stage === 'build' && edition === step.edition);
  const targets = steps.filter(({ platform }) => platform);
  const comesFromElsewhere =
    hasInstallScript(packageJson, files) || Object.keys(asObject(packageJson.optionalDependencies)).length > 0;
  if (comesFromElsewhere || (targets.length === 0 && hasOthers)) return false;
  // A target that cross-compiles is usually named after the machine that it compiles for.
  return (targets.length > 0 ? targets : steps).some(
    ({ platform = '', fact }) =>
      fact?.runtime?.os === process.platform && fact.runtime.arch === process.arch && namesNoOtherMachine(platform),
  );
}
