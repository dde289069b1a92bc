import * as z from 'zod';
import { checksSection } from './sections/checks.js';
import { editionsSection } from './sections/editions.js';
import { feedsSection } from './sections/feeds.js';
import { functionalSection, testServerSection } from './sections/functional.js';
import { githubSection } from './sections/github.js';
import { notifySection } from './sections/notify.js';
import { platformsSection } from './sections/platforms.js';
import { sourceSection } from './sections/source.js';
import { stagesSection } from './sections/stages.js';
import { leasesSection, retentionSection, storeSection } from './sections/store.js';
import { unitSection } from './sections/unit.js';
import { versionsSection } from './sections/versions.js';
import { name, scalar } from './values.js';

export const pipelineSchema = z.strictObject({
  product: name.describe('The name under which the store keeps its builds.'),
  version: scalar
    .optional()
    .describe("What builds lead to. Default: the manifest's VERSION annotation, else package.json's."),
  versions: versionsSection.optional().describe('How versions are chosen, tagged and written into packages.'),
  line: scalar
    .optional()
    .describe("What `latest` and change detection go by. Default: the source's branch and manifest."),
  store: storeSection.prefault('.shiplane').describe('A folder, or s3://bucket/prefix.'),
  source: sourceSection.prefault({}).describe('Default: the git repository that holds this file, at HEAD.'),
  editions: editionsSection.prefault({ default: {} }).describe('Each is built once, from its own projects.'),
  platforms: platformsSection.prefault({ node: {} }).describe("Where tests run. Default: this machine's Node."),
  unit: unitSection.optional().describe('Unit tests: on the source, on the packages, and for coverage.'),
  testServer: testServerSection.optional().describe('An app that embeds the product, for functional suites to drive.'),
  functional: functionalSection.optional().describe('Suites that run against live services.'),
  stages: stagesSection.optional().describe('Your own stages, such as a licence scan.'),
  checks: checksSection.prefault({}).describe('What in a package shuts the gates past qe: error, warn or off.'),
  feeds: feedsSection.prefault({}).describe('The registries: internal, qe, prerelease, public and your own.'),
  github: githubSection.optional().describe('Commit checks, releases and workflows.'),
  notify: notifySection.optional().describe('Webhooks to tell of failures and releases.'),
  retention: retentionSection.prefault({}).describe('What `prune` keeps.'),
  leases: leasesSection.prefault({}).describe('How processes that share the store take turns.'),
});

export type ParsedConfig = z.output<typeof pipelineSchema>;

const SKIPPED_BY_VALIDATION = [
  'store',
  'feeds',
  'testServer',
  'functional',
  'retention',
  'github.release',
  'github.workflows',
];

/** Whether `shiplane validate` reads the value at a path such as `source.repo`. */
export function isUsedByValidation(path: string): boolean {
  return !SKIPPED_BY_VALIDATION.some((skipped) => `${path}.`.startsWith(`${skipped}.`));
}
