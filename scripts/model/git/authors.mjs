// What authors do in git. Each method does it in the real repository and in the model's record, and gives the commit.
import { PACKAGES } from '../packages.mjs';
import { diffOfMerge, listSince, makeCommit } from './commits.mjs';
import { githubMergeMessage, githubSquashMessage, MINOR, NONE, PATCH } from './messages.mjs';

export class Authors {
  /** By branch, its newest commit. */
  tips = {};
  #product;
  #repository;
  #note;
  #commits = 0;

  constructor(product, note) {
    this.#product = product;
    this.#repository = product.repository;
    this.#note = note;
    const folders = Object.fromEntries(PACKAGES.map((name) => [name, `packages/${name}`]));
    this.#commit('main', makeCommit([], { folders }), 'chore: begin');
  }

  get branches() {
    return Object.keys(this.tips).filter((branch) => branch !== 'topic');
  }

  /** Makes a branch, or starts it anew. */
  cut(branch, commit) {
    this.#note(`git switch -C ${branch} ${commit.name}`);
    this.#repository.git('switch', '-C', branch, commit.sha);
    this.tips[branch] = commit;
  }

  /** Adds a file to a package. What raises nothing is a test, so that no bump is ever forgotten. */
  change(branch, pkg, { bump, isFix, write }) {
    const change = { name: `change-${this.#commits}`, pkg, isCode: bump > NONE };
    const message = write(change.name, pkg);
    return this.#commit(branch, makeCommit([this.#open(branch)], { adds: [change], bump, isFix, message }), message);
  }

  move(branch, pkg, folder) {
    const tip = this.#open(branch);
    const commit = makeCommit([tip], { folders: { ...tip.folders, [pkg]: folder } });
    return this.#commit(branch, commit, `chore: move ${tip.folders[pkg]} to ${folder}`);
  }

  /** `flags` may have `-x`, which names the original in the message. */
  cherryPick(branch, original, flags) {
    const { adds, bump, highestBump, isFix } = original;
    const commit = makeCommit([this.#open(branch)], { adds, bump, highestBump, isFix });
    return this.#apply(branch, commit, ['cherry-pick', ...flags], original);
  }

  /** A revert is a patch. One that brings a change back means what the change meant. */
  revert(branch, target) {
    const restored = target.removes.length > 0 ? target.reverts : undefined;
    const bump = restored?.bump ?? PATCH;
    const highestBump = Math.max(PATCH, restored?.highestBump ?? PATCH);
    const effect = { adds: target.removes, removes: target.adds, reverts: target, bump, highestBump };
    const mainline = target.parents.length > 1 ? ['--mainline', '1'] : [];
    return this.#apply(branch, makeCommit([this.#open(branch)], effect), ['revert', '--no-edit', ...mainline], target);
  }

  /** One commit for all of `topic`. Its message cannot say which type is for which package. */
  squash(branch, host) {
    const tip = this.#open(branch);
    const squashed = listSince(tip, this.tips.topic);
    const bump = Math.max(...squashed.map((commit) => commit.bump));
    const commit = makeCommit([tip], {
      ...diffOfMerge(tip, this.tips.topic),
      bump,
      // Its subject has no type, which is a patch in any other commit.
      highestBump: Math.max(bump, PATCH),
      isFix: squashed.some(({ isFix }) => isFix),
    });
    this.#repository.attempt('merge', '--squash', 'topic');
    const messages = squashed.map(({ message }) => message);
    return this.#commit(branch, commit, host === 'GitHub' ? githubSquashMessage(this.#commits, messages) : undefined);
  }

  /** With `isFeature`, it is GitHub's merge of a pull request whose title is a `feat`. */
  merge(branch, other, { isFeature } = {}) {
    const parents = [this.#open(branch), this.tips[other]];
    const commit = makeCommit(parents, { ...diffOfMerge(...parents), bump: isFeature ? MINOR : NONE });
    this.#repository.attempt('merge', '--no-ff', '--no-commit', other);
    return this.#commit(branch, commit, isFeature && githubMergeMessage(this.#commits, 'feat: add a topic'));
  }

  #open(branch) {
    this.#repository.git('switch', branch);
    return this.tips[branch];
  }

  /** Lets git make the commit from another. After a conflict, the files are as the model has them. */
  #apply(branch, commit, command, source) {
    this.#note(`git ${command.join(' ')} ${source.name}`);
    return this.#repository.attempt(...command, source.sha)
      ? this.#record(branch, commit)
      : this.#commit(branch, commit);
  }

  #commit(branch, commit, message) {
    this.#repository.commit(this.#product.listFiles(commit), message);
    return this.#record(branch, commit);
  }

  #record(branch, commit) {
    const [sha, subject] = this.#repository.git('log', '-1', '--format=%H%n%s').split('\n');
    this.tips[branch] = Object.assign(commit, { sha, name: `c${this.#commits++}` });
    const touched = [...new Set([...commit.adds, ...commit.removes].map(({ pkg }) => pkg))].join(', ');
    this.#note(`${branch}: ${commit.name} ${sha.slice(0, 7)} ${subject}${touched && `  [${touched}]`}`);
    return commit;
  }
}
