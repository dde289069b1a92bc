import type { JsonObject } from './json-text.js';
import { type Dependency, dependenciesOf, isLocal } from './manifest.js';

/** What a feed calls a build. */
export interface Label {
  version: string;
  /** The names of all the build's packages, of every edition. */
  siblings: readonly string[];
}

export interface Pin extends Dependency {
  /** What takes the specifier's place. */
  pinned: string;
}

/** A package's dependencies on its own build. One on its own name from a registry means an earlier release. */
export function siblingDependencies(manifest: JsonObject, siblings: readonly string[]): Dependency[] {
  return dependenciesOf(manifest).filter(
    ({ name, specifier }) => siblings.includes(name) && (name !== manifest.name || isLocal(specifier)),
  );
}

/** The exact pins that a label gives a package. A range on a prerelease would drift to another build. */
export function pinsOf(manifest: JsonObject, { version, siblings }: Label): Pin[] {
  return siblingDependencies(manifest, siblings).map((dependency) => {
    const { key, name, specifier } = dependency;
    const alias = key !== name || /^\s*npm:/i.test(specifier);
    return { ...dependency, pinned: alias ? `npm:${name}@${version}` : version };
  });
}
