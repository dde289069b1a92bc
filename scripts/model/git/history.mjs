// A history whose builds are scraped from git, with versions that Shiplane chooses from the commits.
import semver from 'semver';
import { compare, requireSuccess } from '../checks.mjs';
import { formatPackages, History } from '../history.mjs';
import { PACKAGES } from '../packages.mjs';
import { Authors } from './authors.mjs';
import { checkClashIsNamed, checkCode, checkFixes, checkVersion } from './checks.mjs';
import { sortFixes } from './fixes.mjs';
import { isOneLine } from './lines.mjs';
import { GitProduct } from './product.mjs';
import { listReleases, predictVersion } from './versions.mjs';

/** What the checks need a history to come to. A run counts them. */
export const SITUATIONS = {
  lacksRelease: 'scrape without the commits of a higher release',
  clash: 'scrape of a version that another branch has released',
  missingFix: "plan that lacks another line's fix",
  pickedFix: "plan with a cherry-pick of another line's fix",
  overtaken: 'promotion that would take a tag from a later build',
};

export class GitHistory extends History {
  #checkout;

  constructor(settings) {
    super({ ...settings, isOneLine }, new GitProduct(settings));
    this.authors = new Authors(this.product, (text) => this.note(text));
  }

  /** Later commands run in this checkout. `ci` names the CI whose variables are set. */
  checkOut(branch, checkout, ci) {
    this.note(`check out ${branch}: ${checkout.kind}${ci ? ` (${ci})` : ''}`);
    this.product.checkOut(branch, checkout, ci);
    this.#checkout = { ...checkout, branch };
  }

  /** Scrapes and builds the checkout, and gives the build's number. */
  async build() {
    const { branch, kind, namesBranch } = this.#checkout;
    const commit = this.authors.tips[branch];
    this.reached.push(`build ${kind}`);
    const scrape = await this.call(branch, 'scrape', 'scrape');
    const { build, versions } = requireSuccess('scrape', scrape);
    const number = Number(build.split('-').at(-1));
    const packages = PACKAGES.map((name) => versions.packages.find((pkg) => pkg.name === name));
    this.note(`  → build ${number} raises ${formatPackages(packages.filter((pkg) => pkg.raised)) || 'nothing'}`);
    this.#checkVersions(commit, packages, scrape.warnings);

    const { line } = requireSuccess('build', await this.product.call(branch, 'build', number));
    compare(`the line of build ${number}`, line, namesBranch ? branch : 'HEAD');
    this.model.addBuild(number, line, packages, { branch, commit });
    return number;
  }

  async promote(number, feed, options) {
    const fixes = sortFixes(this.model, this.model.getBuild(number));
    const { outcome, expected } = await super.promote(number, feed, options);
    if (expected.isOvertaken) {
      compare('the code with which promote refuses an older build', outcome.error.code, 'gate-shut');
      this.reached.push(SITUATIONS.overtaken);
    }
    if (feed !== 'public' || !expected.sent?.length) return;
    checkFixes(outcome.result, fixes);
    if (fixes.missing.length > 0) this.reached.push(SITUATIONS.missingFix);
    if (fixes.present.length > 0) this.reached.push(SITUATIONS.pickedFix);
  }

  /** Also downloads what each tag is on. */
  async checkRegistry(refused) {
    const registry = await super.checkRegistry(refused);
    for (const [name, { tags, versions }] of Object.entries(registry))
      for (const [tag, version] of Object.entries(tags)) {
        const downloaded = await this.product.downloadChanges(versions[version].dist.tarball);
        checkCode(name, tag, downloaded, this.model.findRelease({ name, version }).build.commit);
      }
    return registry;
  }

  #checkVersions(commit, packages, warnings) {
    let lacksRelease = false;
    for (const pkg of packages) {
      const expected = predictVersion(this.model, commit, pkg.name, packages);
      checkVersion(pkg, expected);
      if (pkg.raised && this.model.isOnRegistry(pkg)) {
        checkClashIsNamed(pkg, warnings);
        this.reached.push(SITUATIONS.clash);
      }
      lacksRelease ||= listReleases(this.model, pkg.name).some(({ version }) => semver.gt(version, expected.last));
    }
    if (lacksRelease) this.reached.push(SITUATIONS.lacksRelease);
  }
}
