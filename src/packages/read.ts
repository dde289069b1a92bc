import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { type BinaryHeader, HEADER_BYTES, readBinaryHeader } from './binary-header.js';
import { badPackageError, PACKAGE_LIMITS, rethrowWithOrigin } from './errors.js';
import { type JsonObject, parseJsonObject } from './json-text.js';
import {
  checkPackageJson,
  PACKAGE_JSON,
  type PackedPackageJson,
  parsePackageJson,
  SHRINKWRAP,
} from './package-json.js';
import { readEntryData, readTarEntries, type TarEntry } from './tar.js';

export interface PackageEntry {
  /** As the tarball has it: `package/lib/a.js`. */
  name: string;
  /** As it is installed: `lib/a.js`. */
  path: string;
  type: 'file' | 'folder' | 'symlink';
  mode: number;
  size: number;
  sha256: string;
  /** Where a symbolic link points. */
  target?: string;
  /** Set for a compiled program or library. */
  binary?: BinaryHeader;
  /** Set for the few lines that git checks out in place of a file when Git LFS is missing. */
  isLfsPointer?: true;
}

/** What a tarball holds. */
export interface Package {
  file: string;
  /** What messages call it. */
  origin: string;
  name: string;
  /** The version that it was packed with. */
  version: string;
  packageJson: PackedPackageJson;
  shrinkwrap?: JsonObject;
  readme?: { path: string; text: string };
  /** In the tarball's order. A path may come twice, and then the last one is installed. */
  entries: PackageEntry[];
  /** Problems that are no reason to refuse it. */
  warnings: string[];
}

interface ReadOptions {
  /** What messages call the tarball. Default: its path. */
  origin?: string;
  /** The label that the build was made under, such as `2.1.0-b0129`. Files that hold it get a warning. */
  buildLabel?: string;
  /** Takes all that npm can install. What another tool published long ago need not pass today's checks. */
  isLenient?: boolean;
  /** Keeps the bytes of the files that it `wants`, by path. */
  keep?: { wants(path: string, size: number): boolean; into: Map<string, Buffer> };
  signal?: AbortSignal;
}

/** The bytes of package.json, the shrinkwrap and the READMEs, by path. */
type BufferedFiles = Map<string, Buffer>;

const RELABELLED_FILES: readonly string[] = [PACKAGE_JSON, SHRINKWRAP];
const LFS_POINTER = /^version https:\/\/git-lfs\.github\.com\/spec\/v1\s/;
const README = /^readme(\.(md|markdown|txt|rst))?$/i;
/** A feed is sent no more of a README than this. */
const README_BYTES = 2 ** 20;

/** Reads a tarball in one pass, and refuses (exit code 2) one that must not be published. */
export async function readPackage(file: string, options: ReadOptions = {}): Promise<Package> {
  const origin = options.origin ?? file;
  return scanTarball(file, origin, options).catch(rethrowWithOrigin(origin));
}

async function scanTarball(file: string, origin: string, options: ReadOptions): Promise<Package> {
  const { buildLabel, isLenient, keep, signal } = options;
  const entries: PackageEntry[] = [];
  const buffered: BufferedFiles = new Map();
  const labelled = new Set<string>();
  for await (const entry of readTarEntries(file, signal)) {
    const { path, header } = entry;
    if (isLenient && !header.type.endsWith('File')) continue;
    const type = getEntryType(entry);
    let content = type === 'file' ? await bufferIfNeeded(entry, buffered, isLenient) : undefined;
    if (keep?.wants(path, header.size)) {
      content ??= await readEntryData(entry, header.size);
      keep.into.set(path, content);
    }
    const label = RELABELLED_FILES.includes(path) ? undefined : buildLabel;
    const { sha256, hasText, head } = await scanData(content ? [content] : entry.data, label);
    if (hasText) labelled.add(path);
    const target = type === 'symlink' ? { target: header.linkTarget } : {};
    const binary = readBinaryHeader(head);
    const { name, mode, size } = header;
    const pointer = LFS_POINTER.test(head.toString('latin1', 0, 64)) && { isLfsPointer: true as const };
    entries.push({ name, path, type, mode, size, sha256, ...target, ...(binary && { binary }), ...pointer });
  }

  const packageJsonBytes = buffered.get(PACKAGE_JSON);
  if (!packageJsonBytes) throw badPackageError('it has no package.json in its root folder');
  const packageJson = parsePackageJson(packageJsonBytes);
  if (!isLenient) checkPackageJson(packageJson);
  const shrinkwrapBytes = isLenient ? undefined : buffered.get(SHRINKWRAP);
  const links = entries.filter(({ type }) => type === 'symlink').map(({ path }) => path);
  const warnings = [
    labelled.size > 0 &&
      `holds the label ${buildLabel} in ${formatFirstPaths([...labelled])}; a release would report that label`,
    links.length > 0 && `has symbolic links, which npm does not install: ${formatFirstPaths(links)}`,
    !isUtf8(packageJsonBytes) && 'has a package.json that is not UTF-8, so a feed will show some characters wrongly',
  ];
  return {
    file,
    origin,
    name: packageJson.name,
    version: packageJson.version,
    packageJson,
    shrinkwrap: shrinkwrapBytes && parseJsonObject(shrinkwrapBytes, SHRINKWRAP),
    readme: chooseReadme(buffered),
    entries,
    warnings: warnings.flatMap((warning) => (warning ? `${packageJson.name} ${warning}` : [])),
  };
}

async function bufferIfNeeded(
  entry: TarEntry,
  buffered: BufferedFiles,
  isLenient = false,
): Promise<Buffer | undefined> {
  const { path, header } = entry;
  const relabelled = RELABELLED_FILES.includes(path);
  if (!isLenient && !relabelled && RELABELLED_FILES.includes(path.toLowerCase()))
    throw badPackageError(`${header.name} would replace ${path.toLowerCase()} on Windows and macOS`, 'Rename it.');
  if (!relabelled && !(README.test(path) && header.size <= PACKAGE_LIMITS.json)) return undefined;
  const content = await readEntryData(entry);
  if (!isLenient && relabelled && buffered.get(path)?.equals(content) === false)
    throw badPackageError(`it holds ${path} twice, with different content`);
  buffered.set(path, relabelled ? content : Buffer.from(content.subarray(0, README_BYTES)));
  return content;
}

function getEntryType({ header: { type, name, size }, path }: TarEntry): PackageEntry['type'] {
  if (type === 'File' || type === 'OldFile' || type === 'ContiguousFile') return 'file';
  if (type === 'Link')
    throw badPackageError(
      `${name} is a hard link, which npm does not install`,
      'Pack a copy of the file in its place.',
    );
  const plain = size === 0 && !RELABELLED_FILES.includes(path);
  if (plain && type === 'Directory') return 'folder';
  if (plain && type === 'SymbolicLink') return 'symlink';
  throw badPackageError(`${name} is not a plain file (its tar type is ${type})`);
}

/** Hashes data, keeps its start, and on the way looks for `text`, which may span two chunks. */
async function scanData(
  data: AsyncIterable<Buffer> | Buffer[],
  text: string | undefined,
): Promise<{ sha256: string; hasText: boolean; head: Buffer }> {
  const hash = createHash('sha256');
  let hasText = false;
  let head: Buffer = Buffer.alloc(0);
  let tail: Buffer = Buffer.alloc(0);
  for await (const piece of data) {
    hash.update(piece);
    if (head.length < HEADER_BYTES) head = Buffer.concat([head, piece.subarray(0, HEADER_BYTES - head.length)]);
    if (!text || hasText) continue;
    const seam = Buffer.concat([tail, piece.subarray(0, text.length)]);
    hasText = piece.includes(text) || seam.includes(text);
    tail = (piece.length > text.length ? piece : seam).subarray(-text.length);
  }
  return { sha256: hash.digest('hex'), hasText, head };
}

function chooseReadme(buffered: BufferedFiles): Package['readme'] {
  const readmes = [...buffered].filter(([path]) => README.test(path));
  const [path, bytes] = readmes.find(([name]) => /\.(md|markdown)$/i.test(name)) ?? readmes[0] ?? [];
  if (!path || !bytes) return undefined;
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
  return { path, text: new TextDecoder(encoding).decode(bytes) };
}

function formatFirstPaths(paths: string[]): string {
  return `${paths.slice(0, 5).join(', ')}${paths.length > 5 ? ` and ${paths.length - 5} more` : ''}`;
}
