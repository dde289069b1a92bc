let scopes = 0;

/** A scope that no other test of this file has used, so that they can all share one registry. */
export function freshScope() {
  return `@s${++scopes}`;
}

/** `count` packages. Each depends on the one at half its index, so some may go together and some must wait. */
export function packageTree(scope, count) {
  return Array.from({ length: count }, (_, index) => ({
    name: `${scope}/p${index}`,
    ...(index > 0 && { dependencies: { [`${scope}/p${(index - 1) >> 1}`]: '^1.0.0' } }),
  }));
}

/** Defines the shell function `pack FOLDER`, which uses tar, for tests in which npm's own packing is not the point. */
export const PACK =
  'pack() { work=$(mktemp -d); cp -R "$1" "$work/package"; tar -czf "$SHIPLANE_OUT/$(basename "$1").tgz" -C "$work" package; rm -rf "$work"; };';

/** Packs each member of a workspace in that way, and leaves its version as it is. */
export const PACK_MEMBERS = `${PACK} for member in packages/*; do pack "$member"; done`;
