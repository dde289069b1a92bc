import { describe, expect, it } from 'vitest';
import { withFeed } from '../../src/feeds/open.js';
import { promote } from '../../src/stages/promote/index.js';
import { testPipeline } from '../support/pipeline.js';
import { builtBuild, outcomesOf, packageTree } from '../support/promotion.js';

describe('an embedded feed', () => {
  it('takes a build from internal to prerelease', async () => {
    const pipeline = await testPipeline({ product: 'lite' });
    await builtBuild(pipeline, packageTree('@lite', 3));
    for (const to of ['internal', 'qe', 'prerelease'])
      expect(outcomesOf(await promote(pipeline, 1, { to }))).toEqual(['published', 'published', 'published']);
    const { tags } = await withFeed(pipeline, 'prerelease', (feed) => feed.packument('@lite/p2'));
    expect(tags.get('next')).toBe('2.1.0-db001');
  });
});
