import { action, command } from './command.js';

interface DemoFlags {
  dir?: string;
  full?: boolean;
  serve?: boolean;
}

export const demoCommand = command('demo', 'take a sample product through the whole pipeline', [
  'shiplane demo',
  'shiplane demo --dir lite-demo --full --serve',
])
  .option('--dir <folder>', "new, empty or an earlier demo's (default: a temporary one)")
  .option('--full', 'six platforms and four test servers; needs Chromium')
  .option('--serve', 'afterwards, serve the dashboard and the feeds until Ctrl-C')
  .action(
    action(async (session, { dir, full, serve }: DemoFlags) => {
      const [{ demoAs }, { narrator, formatEnding }] = await Promise.all([
        import('../stages/demo/index.js'),
        import('./demo-text.js'),
      ]);
      const result = await demoAs(session.invocation, { dir, full, onScene: narrator(session) });
      const text = formatEnding(result, session);
      if (!serve) return { json: result, text };

      session.print(`${text}\n`);
      const [{ serve: startServer }, { servingReply }] = await Promise.all([
        import('../stages/serve.js'),
        import('./serve.js'),
      ]);
      const reply = await servingReply(session, await startServer(await session.pipeline(result.config), {}));
      return { ...reply, json: { ...result, ...reply.json } };
    }),
  );
