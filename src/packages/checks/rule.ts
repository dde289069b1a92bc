import type { CheckName } from '../../config/sections/checks.js';
import type { Invocation } from '../../core/invocation.js';
import type { PackageFiles } from '../entry-points.js';
import type { PackageProblem } from '../errors.js';
import type { JsonObject } from '../json-text.js';
import type { Package } from '../read.js';

/** A package as a rule sees it. None of its code is ever run. */
export interface CheckedPackage extends Package {
  files: PackageFiles;
}

/** What a rule with `readsCode` sees. */
export interface PackageCode extends CheckedPackage {
  /** By path: the bytes of all code and declarations, and of every other file of up to 1 MiB but source maps. */
  contents: ReadonlyMap<string, Buffer>;
  /** One of `contents` as text, without a byte-order mark. */
  readText(path: string): string | undefined;
}

/** A dependency that the build installed in another form than the package's users get. */
export interface AlteredDependency {
  name: string;
  how: 'patch' | 'override';
  /** The file and setting that do it. */
  where: string;
}

/** What is known of a package beyond its tarball. It is plain data, since it goes to another process. */
export interface PackageContext {
  /** The version of each package of its build. Promotion rewrites the ranges on them, whatever the tarball says. */
  siblings: ReadonlyMap<string, string>;
  alteredDependencies?: readonly AlteredDependency[];
}

export interface RuleContext extends PackageContext {
  /** Set only while a new package is built or imported. */
  build?: Pick<Invocation, 'env' | 'secrets' | 'signal'> & {
    /** The source's private workspace members that the build does not publish, each with its version. */
    privateMembers?: ReadonlyMap<string, string | undefined>;
  };
  /** The package.json that an install of `name@range` would get today, if any registry has one. */
  findDependency?(name: string, range: string): Promise<JsonObject | undefined>;
}

/** What a rule found. */
export interface Problem {
  /** Follows the package's name in a sentence: `no longer exports steer`. */
  problem: string;
  /** What makes it the same flaw as one of the last release. Default: `problem`. Leave out what changes, such as a hash. */
  key?: string;
  /** Set if it must shut no gate: `warn` for advice, and `info` for what is only shown or cannot be known. */
  atMost?: 'warn' | 'info';
  /** Set if `build` and `import` refuse the package for it, whatever `checks` says. */
  refusal?: Omit<PackageProblem, 'message'>;
}

type Problems = Problem[] | Promise<Problem[]>;

export type Finder<Input, Context> =
  | {
      /** Finds the flaws of one package. Those that its last release had too are dropped afterwards. */
      inspect(pkg: Input, context: Context): Problems;
    }
  | {
      /** Finds what has changed for the worse. It is not called for a first release. */
      compare(before: Input, after: Input, context: Context): Problems;
    };

export interface RuleName {
  /** Scripts and stored overrides match it, so it is never respelled. */
  name: string;
  check: CheckName;
}

/** A rule that needs only package.json and the list of files. */
export type PlainRule = RuleName & { readsCode?: false } & Finder<CheckedPackage, RuleContext>;

/** A rule that parses code. It runs in a process of its own, within `CHECK_LIMITS`, and gets its tools from `loadTool`. */
export type CodeRule = RuleName & { readsCode: true } & Finder<PackageCode, PackageContext>;

export type Rule = PlainRule | CodeRule;
