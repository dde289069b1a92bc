// A product with no git: a pipeline file for each line, and tarballs to import.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { create as createTar } from 'tar';
import { Product } from '../product.mjs';
import { LINES } from './source.mjs';

export class ImportedProduct extends Product {
  constructor(settings) {
    super(settings);
    const { mode, folder } = settings;
    mkdirSync(join(folder, 'package'), { recursive: true });
    const versions = mode === 'absent' ? undefined : { mode };
    for (const line of LINES) {
      mkdirSync(join(folder, line));
      writeFileSync(join(folder, line, 'shiplane.yaml'), JSON.stringify({ ...this.config, line, versions }));
    }
  }

  options(line) {
    return { cwd: join(this.folder, line), env: this.env };
  }

  /** Writes a package's tarball, with neither npm nor git. */
  pack({ name, version, dependencies, code }) {
    const ranges = Object.entries(dependencies).map(([sibling, range]) => [this.scoped(sibling), range]);
    const packageJson = { name: this.scoped(name), version, dependencies: Object.fromEntries(ranges) };
    writeFileSync(join(this.folder, 'package/package.json'), JSON.stringify(packageJson));
    writeFileSync(join(this.folder, 'package/index.js'), code);
    const file = join(this.folder, `${name}.tgz`);
    createTar({ file, cwd: this.folder, gzip: true, sync: true }, ['package/package.json', 'package/index.js']);
    return { file, packageJson };
  }

  publishByHand(pkg, tag) {
    const { file, packageJson } = this.pack(pkg);
    return this.registry.publish(packageJson, readFileSync(file), tag);
  }
}
