import type { Paint } from '../report/paint.js';
import type { ManifestOptions, ManifestProject } from '../stages/manifest.js';
import { action, command, repeatable } from './command.js';

export const manifestCommand = command('manifest <file>', 'list the projects of a repo manifest', [
  'shiplane manifest default.xml --groups default,-enterprise',
  'shiplane manifest default.xml --pin > pinned.xml',
])
  .option('--manifest-url <url>', 'the base of a relative fetch=".."')
  .option('--include-root <folder>', "where includes count from; default: the file's folder")
  .option('--local-manifests <folder>', 'apply its *.xml after the manifest')
  .option('--groups <filter>', 'only these groups, in order; default: all', repeatable)
  .option('--pin', 'print a manifest with each project at its commit')
  .action(
    action(async (session, file: string, options: ManifestOptions) => {
      const [{ manifestAs }, { oneLine, plural }] = await Promise.all([
        import('../stages/manifest.js'),
        import('../text.js'),
      ]);
      const result = await manifestAs(session.invocation, file, options);
      // On stderr, so that the pinned manifest can be sent to a file.
      for (const warning of result.warnings)
        process.stderr.write(`warning: ${session.invocation.secrets.mask(warning)}\n`);
      const blocks = result.projects.map((project) => projectLines(project, session.paint, oneLine));
      return { json: result, text: result.xml?.trimEnd() ?? [...blocks, plural(blocks.length, 'project')].join('\n') };
    }),
  );

function projectLines(project: ManifestProject, paint: Paint, safe: (text: string) => string): string {
  const { path, url, revision, groups } = project;
  const details = [
    `${url} at ${revision.replace(/^([0-9a-f]{12})[0-9a-f]{28,}$/, '$1')}`,
    ...Object.entries(project.annotations).map(([name, value]) => `${name}=${value}`),
    ...project.copyfiles.map(({ src, dest }) => `copies ${src} to ${dest}`),
    ...project.linkfiles.map(({ src, dest }) => `links ${dest} to ${src}`),
  ];
  const heading = paint.bold(path) + (groups.length > 0 ? paint.dim(`  (${safe(groups.join(', '))})`) : '');
  return [heading, ...details.map((line) => `  ${safe(line)}`)].join('\n');
}
