import type { ParsedConfig } from '../../config/schema.js';
import type { CustomStageConfig } from '../../config/sections/stages.js';
import type { Stage } from '../../engine/context.js';

/** The stages under `stages` in the pipeline file. Each runs one command, on the source and the build's tarballs. */
export function createCustomStages({ stages = [] }: ParsedConfig): Stage[] {
  return stages.map((stage) => createCustomStage(stage, isBeforeBuild(stage, stages)));
}

function isBeforeBuild(stage: CustomStageConfig, all: CustomStageConfig[]): boolean {
  const others = all.filter((other) => other !== stage);
  const earlier = others.find(({ name }) => name === stage.after);
  return earlier ? isBeforeBuild(earlier, others) : stage.after === 'scrape';
}

function createCustomStage(command: CustomStageConfig, beforeBuild: boolean): Stage {
  const { name, after, manual, edition, platforms, cwd, run } = command;
  // With no source, a command that scans its folder would find nothing, and pass.
  const needsSource = beforeBuild || cwd !== '.' || !run.includes('SHIPLANE_TARBALLS');
  return {
    name,
    title: `stage ${name}`,
    after,
    manual,
    inDefaultGate: manual ? false : 'past-qe',
    isConfigured: () => true,
    planSteps({ editions }) {
      // A validation may have left its edition out.
      if (edition !== undefined && !editions.some((candidate) => candidate.name === edition)) return [];
      const step = { id: name, stage: name, edition, ...(beforeBuild && { phase: 'source' as const }) };
      return platforms
        ? [...new Set(platforms)].map((platform) => ({ ...step, id: `${name}/${platform}`, platform }))
        : [step];
    },
    inputs: () => (beforeBuild ? ['source'] : ['source', 'packages']),
    dependsOn: (_step, earlier) => earlier.stage === after || (earlier.stage === 'build' && !beforeBuild),
    commands: () => [command],
    needsSource: () => needsSource,
    job: () => ({ per: platforms && 'platform' }),
    async createRunner() {
      const { runCustomStage } = await import('./run-command.js');
      return { retries: 0, runStep: (context) => runCustomStage(context, command, { beforeBuild, needsSource }) };
    },
  };
}
