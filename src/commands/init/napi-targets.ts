import type { SourcePackage } from '../../project/package-json.js';
import type { PackageManager } from '../../project/package-managers/manager.js';
import { type NpmProject, publicPackages } from '../../project/workspaces.js';
import { isNapiCommand, type NapiConfig, type NapiTarget, readNapiConfig } from '../../toolchain/napi.js';
import type { TargetsProposal } from './draft.js';
import { quoteFolder, TOOLS_ON_PATH } from './run-lines.js';

/** What each system's usual machine builds with no cross-compiler. The first of a system is tested there. */
const NATIVE = ['linux-x64-gnu', 'win32-x64-msvc', 'darwin-arm64', 'darwin-universal', 'darwin-x64'];

/** A target for each triple of the project's napi-rs packages, if it has any. */
export async function proposeNapiTargets(
  project: NpmProject,
  manager: PackageManager,
): Promise<TargetsProposal | undefined> {
  const addons: [SourcePackage, NapiConfig][] = [];
  for (const own of publicPackages(project)) {
    const config = await readNapiConfig(own, project.root);
    if (config) addons.push([own, config]);
  }
  const major = addons[0]?.[1].major;
  if (!major) return undefined;
  const targets = [
    ...new Map(addons.flatMap(([, config]) => config.targets).map((target) => [target.suffix, target])).values(),
  ];
  const platforms = targets.map((target) => ({
    name: target.suffix,
    os: target.os === 'darwin' || target.os === 'win32' ? target.os : 'linux',
    env: {
      RUST_TARGETS: target.cpu === 'universal' ? 'x86_64-apple-darwin aarch64-apple-darwin' : target.triple,
      ...(major === 3 && chooseCrossFlag(target)),
    },
  }));
  const native = NATIVE.flatMap((name) => platforms.filter((platform) => platform.name === name));
  const tested = native
    .filter((platform) => platform === native.find(({ os }) => os === platform.os))
    .map(({ name }) => name);
  const crossed = platforms
    .filter((platform) => platform.os === 'linux' && !native.includes(platform))
    .map(({ name }) => name);
  return {
    tool: 'napi-rs',
    platforms,
    tested: tested.length > 0 ? tested : platforms.slice(0, 1).map(({ name }) => name),
    run: [
      ...addons.flatMap(([own, config]) => formatBuild(own, config, project, manager)),
      `find . -name node_modules -prune -o \\( ${listOutputs(targets)} \\) -exec cp {} "$SHIPLANE_OUT" \\;`,
    ],
    warnings: [
      ...(crossed.length > 0
        ? [`These are cross-compiled on Linux, which needs their toolchains: ${crossed.join(', ')}.`]
        : []),
      ...targets.flatMap(({ os, suffix }) =>
        os === 'wasi' ? `Commit npm/${suffix}, which \`napi create-npm-dirs\` writes, if it is not yet.` : [],
      ),
    ],
  };
}

function chooseCrossFlag({ os, suffix, abi = '' }: NapiTarget): { NAPI_FLAGS: string } | undefined {
  if (os !== 'linux' || NATIVE.includes(suffix)) return undefined;
  return { NAPI_FLAGS: abi.startsWith('gnu') ? '--use-napi-cross' : '--cross-compile' };
}

function listOutputs(targets: NapiTarget[]): string {
  const wasi = targets.some(({ os }) => os === 'wasi') ? ['*.wasm32-wasi*.wasm', '*.wasi*js', 'wasi-worker*.mjs'] : [];
  return ['*.node', ...wasi].map((pattern) => `-name '${pattern}'`).join(' -o ');
}

function formatBuild(
  own: SourcePackage,
  { major, targets }: NapiConfig,
  project: NpmProject,
  { name, hidesPrograms, argumentSeparator }: PackageManager,
): string[] {
  const napi = hidesPrograms ? `${name} napi` : 'napi';
  const build = isNapiCommand(own.packageJson.scripts?.build, 'build')
    ? `${name} run build${argumentSeparator ? ` ${argumentSeparator}` : ''}`
    : `${napi} build --platform --release`;
  const universal = `if [ "$SHIPLANE_PLATFORM" = darwin-universal ]; then ${napi} ${major === 3 ? 'universalize' : 'universal'}; fi`;
  const lines = [
    'for target in $RUST_TARGETS; do',
    '  if command -v rustup > /dev/null; then rustup target add "${target%%.*}"; fi',
    `  ${build} --target "$target" $NAPI_FLAGS`,
    'done',
    ...(targets.some(({ cpu }) => cpu === 'universal') ? [universal] : []),
  ];
  if (own === project.root) return lines;
  return ['(', `  cd ${quoteFolder(project, own)}`, `  ${TOOLS_ON_PATH}`, ...lines.map((line) => `  ${line}`), ')'];
}
