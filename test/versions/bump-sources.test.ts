import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, tempFolder } from '../support/files/folders.js';
import { commit, git } from '../support/files/git.js';
import { start } from '../support/rig/cli.js';
import { buildShiplaneWith } from '../support/rig/variant.js';

/** Gives a minor to each package that has a commit with a `Ticket:` footer. */
const TICKETS_SOURCE = `
import { raiseVersion } from '../raise.js';

export const ticketsSource = {
  name: 'tickets',
  hints: { whyUnchanged: 'no ticket names it', raisePackage: 'close a ticket', raiseBuild: 'Close a ticket.' },
  async raise(_context, _inputs, decisions) {
    const notes = [];
    for (const decision of decisions.filter(({ last, next }) => last && !next)) {
      const [pkg] = decision.packages;
      const [id] = decision.changes.get(pkg.name).commits.flatMap(({ message }) => /Ticket: (.+)/.exec(message)?.[1] ?? []);
      if (!id) continue;
      decision.next = { version: raiseVersion(decision.last.version, 'minor'), reason: id };
      notes.push({ project: pkg.project, id, summary: 'Closes ' + id, releases: [{ name: pkg.name, type: 'minor' }] });
    }
    return { notes };
  },
};`;

test('a bump source is one file and one entry in the list', async () => {
  const cli = buildShiplaneWith({
    'src/versions/bump-sources/tickets.ts': () => TICKETS_SOURCE,
    'src/versions/bump-sources/list.ts': (list) =>
      `import { ticketsSource } from './tickets.js';\n${list.replace('[noneSource,', '[noneSource, ticketsSource,')}`,
  });
  const cwd = tempFolder();
  const launch = (...args) => start(process.execPath, [cli, ...args], { cwd }).done;
  const pipelineFile = (bump) => ({ 'shiplane.yaml': `product: a\nversions: { mode: independent, bump: ${bump} }\n` });
  commit(cwd, { 'package.json': { name: 'a', version: '1.0.0' }, ...pipelineFile('tikets') });
  const misspelt = await launch('scrape');
  expect([misspelt.code, misspelt.output]).toEqual([2, expect.stringMatching(/cannot be "tikets".*tickets/s)]);

  git(cwd, 'tag', 'v1.0.0');
  commit(cwd, pipelineFile('tickets'), 'feat: no ticket');
  const unchanged = await launch('run', '--until', 'scrape');
  expect(unchanged.output).toMatch(/a {2}1\.0\.0 {2}unchanged: no ticket names it/);

  commit(cwd, { 'index.js': '' }, 'Add streams\n\nTicket: A-7');
  const { versions } = (await launch('scrape', '--json')).json;
  expect(versions).toMatchObject({ bump: 'tickets', packages: [{ name: 'a', version: '1.1.0', raised: true }] });
  expect((await launch('notes')).stdout).toMatch(/a@1\.1\.0.*Features\s+- Closes A-7/s);
});

test('no code compares `bump` with the name of a source', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true, encoding: 'utf8' }).filter((path) =>
    path.endsWith('.ts'),
  );
  const compares = (path) =>
    /bump\b[^\n]{0,12}[!=]== '(none|commits|changesets)'/.test(readFileSync(join(ROOT, 'src', path), 'utf8'));
  expect(files.filter(compares)).toEqual([join('config', 'bump.ts')]);
});
