// What a file is, as its name tells.

export const SCRIPT = /\.[cm]?js$/;
/** Also one for an asset, such as `oar.d.css.ts`. */
export const DECLARATION = /\.d(\.\w+)?\.[cm]?ts$/;
/** Source or declarations. */
export const TYPESCRIPT = /\.([cm]?ts|tsx)$/;

/** What stays of a path in every spelling that `require` and bundlers take for it. */
export function toStem(path: string): string {
  return path.replace(/(\/index)?(\.[cm]?js)?\/?$/, '');
}
