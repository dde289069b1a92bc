// What all histories share. Each method does one thing to the real product and to the model, logs it, and compares the two.
import { checkBoard, checkPromotion, checkRegistry, checkRollback, checkStatus, requireSuccess } from './checks.mjs';
import { Model } from './model.mjs';

export const formatPackages = (packages) => packages.map(({ name, version }) => `${name}@${version}`).join(' ');
const formatFlags = (flags) =>
  Object.entries(flags)
    .flatMap((flag) => (flag[1] ? flag : []))
    .join(' ');

export class History {
  /** The kinds of step and the situations that it has come to, for the count at the end of a run. */
  reached = [];

  constructor({ mode, onActions, isOneLine }, product) {
    this.product = product;
    this.mode = mode;
    this.onActions = onActions;
    this.model = new Model(mode, isOneLine);
    this.log = [`  versions: ${mode}; the store is ${onActions ? 'in workflow artifacts' : 'a folder'}`];
  }

  /** `only` is for `--package`. The registry refuses the package `failing`. */
  promote(number, feed, { only, override, failing } = {}) {
    return this.inJob('promote', number, async () => {
      const { line } = this.model.getBuild(number);
      const flags = formatFlags({ '--to': feed, '--package': only, '--override': override, '# refusing': failing });
      const options = { to: feed, packages: only && [this.product.scoped(only)], override };
      const outcome = await this.product.whileRefusing(failing, () =>
        this.call(line, `promote ${number} ${flags}`, 'promote', number, options),
      );
      const labelled = feed === 'public' ? [] : (outcome.result?.packages ?? []);
      const labels = Object.fromEntries(labelled.map(({ name, version }) => [name, version]));
      const expected = this.model.promote(number, feed, { only, override, failing, labels });
      await this.checkRegistry(expected.refused);
      checkPromotion(outcome, expected);
      return { outcome, expected };
    });
  }

  /** With `failing`, a first try is cut short because the registry refuses that package. */
  async rollback(line, feed, { to, only, failing } = {}) {
    const text = `rollback ${formatFlags({ '--feed': feed, '--to': to, '--package': only })}`;
    const options = { feed, to, packages: only && [this.product.scoped(only)] };
    const call = (comment = '') => this.call(line, text + comment, 'rollback', options);
    if (failing) await this.product.whileRefusing(failing, () => call(` # refusing ${failing}`));
    const before = await this.product.readRegistry();
    const outcome = await call();
    const expected = this.model.rollback(line, feed, { to, only });
    checkRollback(outcome, expected, before, await this.checkRegistry(expected.refused));
  }

  reject(number) {
    return this.inJob('promote', number, async () => {
      const build = this.model.getBuild(number);
      requireSuccess('reject', await this.call(build.line, `reject ${number}`, 'reject', number, { note: 'Bad' }));
      build.rejected = true;
    });
  }

  async checkViews() {
    checkStatus(requireSuccess('status', await this.product.call('main', 'listBuilds', { limit: 99 })), this.model);
    checkBoard(await this.product.readBoard(), this.model);
  }

  async checkRegistry(refused) {
    const registry = await this.product.readRegistry();
    checkRegistry(registry, this.model, refused);
    return registry;
  }

  async inJob(workflow, number, work) {
    if (!this.onActions) return work();
    this.model.restore();
    const result = await this.product.runJob(workflow, number, work);
    this.model.save();
    return result;
  }

  async call(line, text, ...call) {
    this.note(`${line}: ${text}`);
    const outcome = await this.product.call(line, ...call);
    if (outcome.error) this.note(`  → ${outcome.error.code}: ${outcome.error.message.replaceAll(/\s*\n\s*/g, '; ')}`);
    return outcome;
  }

  note(text) {
    this.log.push(`       ${text}`);
  }
}
