import { badInput, errnoOf } from '../errors.js';
import { oneLine } from '../text.js';

/** What is wrong with a package, from code that does not know what the user calls it. `blame` adds that. */
class PackageFault extends Error {
  constructor(
    readonly code: 'bad-package' | 'package-too-large',
    message: string,
    readonly hint: string,
  ) {
    super(message);
  }
}

export function badPackage(message: string, hint = 'Pack it again with `npm pack`.'): PackageFault {
  return new PackageFault('bad-package', message, hint);
}

export function overLimit(message: string): PackageFault {
  const hint = 'Leave out what its users do not need, with "files" in package.json, or split the package.';
  return new PackageFault('package-too-large', message, hint);
}

/** For `.catch()`: turns a fault of the package that the user knows as `origin` into the error that they see. */
export function blame(origin: string): (error: unknown) => never {
  return (error) => {
    const fault = errnoOf(error)?.startsWith('Z_') ? badPackage('its gzip data is damaged or cut short') : error;
    if (!(fault instanceof PackageFault)) throw error;
    throw badInput(fault.code, oneLine(`${origin}: ${fault.message}`), fault.hint);
  };
}
