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
  .action(
    action(async (session, { dir, full }: DemoFlags) => {
      const [{ demo }, { narrator, formatEnding }] = await Promise.all([
        import('../stages/demo/index.js'),
        import('./demo-text.js'),
      ]);
      const result = await demo(session.invocation, { dir, full, onScene: narrator(session) });
      const text = formatEnding(result, session);
      return { json: result, text };
    }),
  );
