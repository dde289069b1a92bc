// Runs the tests in headless Chromium: serves them with the packages, and waits for the page to post its results.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json, text } from 'node:stream/consumers';
import { packages, settings, suites } from './plan.mjs';
import { report } from './report.mjs';

const imports = Object.fromEntries(packages.map((name) => [name, `/${name}/lib/index.js`]));
const page = `<!doctype html>
<script type="importmap">${JSON.stringify({ imports })}</script>
<script type="module">
  import { runSuites } from './harness.mjs';
  const results = await runSuites(${JSON.stringify(suites)}, ${JSON.stringify(settings)});
  await fetch('/results', { method: 'POST', body: JSON.stringify(results) });
</script>`;

function fileFor(path) {
  const name = packages.find((candidate) => path.startsWith(`/${candidate}/`));
  return name
    ? new URL(`..${path.slice(name.length + 1)}`, import.meta.resolve(name))
    : new URL(`.${path}`, import.meta.url);
}

const server = createServer(async (request, response) => {
  const path = new URL(request.url, 'http://localhost').pathname;
  if (path === '/') return response.setHeader('content-type', 'text/html').end(page);
  if (path === '/results') return server.emit('results', await json(request));
  if (!/\.m?js$/.test(path) || !existsSync(fileFor(path))) return response.writeHead(404).end();
  return response.setHeader('content-type', 'text/javascript; charset=utf-8').end(readFileSync(fileFor(path)));
});
await once(server.listen(0, '127.0.0.1'), 'listening');

const profile = mkdtempSync(join(tmpdir(), 'lite-chromium-'));
const flags = [
  '--headless',
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--no-proxy-server',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  `--user-data-dir=${profile}`,
  // Chromium's sandbox refuses to start as root.
  ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
];
const url = `http://127.0.0.1:${server.address().port}/`;
const browser = spawn(process.env.SHIPLANE_RUNTIME ?? 'chromium', [...flags, url], {
  stdio: ['ignore', 'ignore', 'pipe'],
});
// Its helper processes share this pipe, so the pipe's end tells that none of them still writes to the profile.
const complaints = text(browser.stderr);
try {
  const [results] = await Promise.race([once(server, 'results'), once(browser, 'exit').then(() => [])]);
  if (!results) throw new Error(`Chromium ended before the tests did:\n${await complaints}`);
  browser.kill();
  await complaints;
  report(results);
} finally {
  server.close().closeAllConnections();
  rmSync(profile, { recursive: true, force: true });
}
