import { defineConfig } from 'vitest/config';

const shared = { setupFiles: ['test/support/isolate.ts'], hookTimeout: 180_000 };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        test: {
          ...shared,
          name: 'quick',
          include: ['test/**/*.test.ts'],
          exclude: ['test/**/*.full.test.ts'],
          testTimeout: 180_000,
        },
      },
      { test: { ...shared, name: 'full', include: ['test/**/*.full.test.ts'], testTimeout: 1_200_000 } },
    ],
  },
});
