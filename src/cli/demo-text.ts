import { basename } from 'node:path';
import { installedPath } from '../folders.js';
import type { Paint } from '../report/paint.js';
import { formatSummary } from '../report/status-text.js';
import { table, wrap } from '../report/table.js';
import type { DemoResult } from '../stages/demo/index.js';
import type { Scene, Tell } from '../stages/demo/scenes.js';
import { shellWord } from '../text.js';
import type { Session } from './session.js';

/** Prints the demo's scenes as numbered chapters. */
export function narrator({ print, paint }: Session): Tell {
  let chapter = 0;
  return (scene) => print(formatScene(scene, scene.type === 'chapter' ? ++chapter : chapter, paint));
}

function formatScene(scene: Scene, chapter: number, paint: Paint): string {
  switch (scene.type) {
    case 'chapter': {
      const text = wrap(scene.text.replace(/\s+/g, ' '), '   ');
      return [`\n${paint.bold(`${chapter}. ${scene.title}`)}`, ...text, ''].join('\n');
    }
    case 'command':
      return paint.cyan(`$ ${scene.line}`);
    case 'output':
      return scene.text;
    case 'refusal':
      return `${paint.yellow('✗')} ${scene.message}`;
    case 'summary':
      return `\n${formatSummary({ ...scene.status, next: undefined }, paint)}`;
  }
}

/** Where the build ended up, and how to go on from there. */
export function formatEnding(result: DemoResult, { paint, invocation }: Session): string {
  const { number, folder } = result;
  // Under npx or `npm run`, or started by its file, the command is not on the user's own PATH.
  const onPath = !invocation.env.npm_command && basename(process.argv[1] ?? '') === 'shiplane';
  const alias = `alias shiplane=${shellWord(`node ${shellWord(installedPath('dist', 'cli.js'))}`)}`;
  const ideas = [
    [`shiplane status ${number}`, 'its commits, steps, feeds and approval'],
    [`shiplane logs ${number} functional`, 'what the replication suite printed'],
    [`shiplane verify ${number}`, 'prove that each feed holds what was tested'],
    ['shiplane serve', 'the dashboard, the archive and the feeds'],
    ['shiplane run', `after a commit in repos/lite: build ${number + 1}`],
  ];
  return [
    `\n${formatSummary({ ...result, next: undefined }, paint)}`,
    `\n${paint.bold('Go on from here')}`,
    ...[...(onPath ? [] : [alias]), `cd ${shellWord(folder)}`].map((line) => `  ${paint.cyan(line)}`),
    ...table(
      ideas.map(([line = '', why]) => [paint.cyan(line), paint.dim(`# ${why}`)]),
      '  ',
    ),
    `\nFor a product of your own, run ${paint.cyan('shiplane init')} in its repository.`,
  ].join('\n');
}
