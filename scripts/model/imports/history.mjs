// A history whose builds are imported tarballs, with versions that their authors wrote.
import { requireSuccess } from '../checks.mjs';
import { formatPackages, History } from '../history.mjs';
import { ImportedProduct } from './product.mjs';
import { Source } from './source.mjs';

export class ImportHistory extends History {
  constructor(settings) {
    super(settings, new ImportedProduct(settings));
    this.source = new Source(settings.mode);
  }

  /** Changes packages on a line, as `Source.edit` does. */
  edit(line, names, bump) {
    return this.source.edit(line, names, bump, (pkg) => this.model.isOnRegistry(pkg));
  }

  /** Gives the build's number. Which versions it raises is Shiplane's choice, and the model is told. */
  async build(line, packages) {
    const files = packages.map((pkg) => ({ file: this.product.pack(pkg).file, editions: [] }));
    return this.inJob('pipeline', undefined, async () => {
      requireSuccess(
        'import',
        await this.call(line, `import ${formatPackages(packages)}`, 'importPackages', { files }),
      );
      const { number, versions } = requireSuccess('status', await this.product.call(line, 'status'));
      const chosen = versions?.packages ?? packages.map((pkg) => ({ ...pkg, raised: true }));
      const inOrder = packages.map(({ name }) => chosen.find((pkg) => pkg.name === name));
      this.model.addBuild(number, line, inOrder);
      this.note(`  → build ${number} raises ${formatPackages(inOrder.filter((pkg) => pkg.raised)) || 'nothing'}`);
      return number;
    });
  }

  async publishByHand(packages, tag) {
    this.note(`npm publish ${formatPackages(packages)} --tag ${tag}`);
    for (const pkg of packages) {
      await this.product.publishByHand(pkg, tag);
      this.model.publish(pkg, tag);
    }
    await this.checkRegistry();
  }

  async deprecateByHand(name, version) {
    this.note(`npm deprecate ${name}@${version}`);
    await this.product.registry.deprecate(this.product.scoped(name), version);
    this.model.registry[name].versions[version].deprecated = true;
  }

  loseStore() {
    this.product.loseStore();
    this.model.loseStore();
  }

  /** A new clone. No job saves a rollback, so the store forgets those. */
  async restore(number) {
    this.note(`restore ${number}`);
    await this.product.restore(number);
    this.model.restore();
  }
}
