import * as z from 'zod';
import type { Build } from '../ledger/builds.js';
import { pinsFolder } from '../ledger/keys.js';
import { type Artifact, putArtifact, readJsonArtifact } from '../store/artifacts.js';
import { toJson } from '../store/json.js';
import type { Store } from '../store/store.js';

// This schema is part of the store's format. A later release may add optional fields, and may remove or change none.

const fileRules = z.array(z.object({ src: z.string(), dest: z.string() }));

const pinnedProject = z.object({
  name: z.string(),
  path: z.string(),
  url: z.string(),
  remote: z.string(),
  revision: z.string(),
  upstream: z.string().optional(),
  groups: z.array(z.string()),
  annotations: z.array(z.object({ name: z.string(), value: z.string(), keep: z.boolean() })),
  copyfiles: fileRules,
  linkfiles: fileRules,
  submodules: z.boolean(),
  cloneDepth: z.number().optional(),
  /** A repository with no commits has none. */
  commit: z
    .string()
    .regex(/^[0-9a-f]{40,64}$/)
    .optional(),
  /** The ref that led to the commit. A revision that is itself a commit has none. */
  ref: z.string().optional(),
});

const pinnedSourceSchema = z.object({
  /** The digest of the manifest's text. */
  manifest: z.string(),
  /** The pipeline file's `version`. */
  version: z.string().optional(),
  projects: z.array(pinnedProject),
  /** The paths of the manifest's other projects, which no submodule may fill. */
  leftOut: z.array(z.string()),
});

export type PinnedProject = z.infer<typeof pinnedProject>;

/** All that decides a build's source. It is stored before the number is taken, so any machine can finish the scrape. */
export type PinnedSource = z.infer<typeof pinnedSourceSchema>;

export function storePinnedSource(store: Store, product: string, source: PinnedSource): Promise<Artifact> {
  const json = toJson(pinnedSourceSchema.parse(source));
  return putArtifact(store, pinsFolder(product), 'pins.json', Buffer.from(json));
}

/** An imported build has no pinned source. */
export async function readPinnedSource(store: Store, { pins }: Build): Promise<PinnedSource | undefined> {
  return pins && readJsonArtifact(store, pins, pinnedSourceSchema);
}

/** A project as another build has it. The manifest may have given it another path in between, or another URL. */
export function findSameProject(
  others: readonly PinnedProject[],
  { path, url }: { path: string; url?: string },
): PinnedProject | undefined {
  const atPath = others.find((project) => project.path === path);
  const [atUrl, another] = others.filter((project) => project.url === url);
  return atUrl && !another ? atUrl : atPath;
}
