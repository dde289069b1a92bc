import type { Pipeline } from '../../engine/context.js';
import type { Build } from '../../ledger/builds.js';
import type { Announcement } from '../../reports/github.js';
import type { SentNotification } from '../../reports/notify.js';

/** What started the actions. It is empty after a stage, an approval or a rollback. */
export interface Trigger {
  /** The feed of the `promote` that has just ended. */
  promotedTo?: string;
  /** Set by `announce`, whose only job this is. A failure is then an error, and not a warning. */
  isAnnounce?: boolean;
}

export interface GitTag {
  tag: string;
  project: string;
  commit: string;
  /** `conflict`: the tag is on another commit, and stays there. */
  outcome: 'pushed' | 'already-there' | 'conflict' | 'failed';
}

/** What the actions did. Each fills in its own field. */
export interface AfterReleaseResult {
  gitTags?: GitTag[];
  notified?: SentNotification[];
  announced?: Announcement[];
}

/** Something that follows a release. It goes by the ledger alone, so any later command can finish it. */
export interface AfterReleaseAction<Task = unknown> {
  /** How a warning about it starts: "GitHub was not updated". */
  failure: string;
  isEnabled(pipeline: Pipeline, trigger: Trigger): boolean;
  /** A lease to hold from before the ledger is read, if an older update could overwrite a newer one. */
  lease?(build: Build): { name: string; what: string };
  /** What may still be to do for a build. */
  listTasks(pipeline: Pipeline, build: Build): Promise<Task[]>;
  /** Does each task, unless it turns out to be done. Two processes at once do it only once. */
  perform(pipeline: Pipeline, build: Build, tasks: Task[]): Promise<AfterReleaseResult>;
}
