// The product of every history.
export const PACKAGES = ['core', 'cli', 'util'];
/** The sibling that a package depends on. */
export const NEEDS = { cli: 'core' };

const INDEPENDENT_STARTS = { core: '1.0.0', cli: '3.0.0', util: '0.5.0' };
export const firstVersion = (name, isIndependent) => (isIndependent ? INDEPENDENT_STARTS[name] : '1.0.0');
