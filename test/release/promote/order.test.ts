import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { computePublishOrder } from '../../../src/release/promote/describe.js';

describe('the order of publishing', () => {
  it('lets a peer dependency give way in a circle', () => {
    const order = computePublishOrder([
      { name: 'app', required: ['core'], optional: [] },
      { name: 'core', required: [], optional: ['app'] },
    ]);
    expect(order).toEqual([
      { name: 'core', after: [] },
      { name: 'app', after: ['core'] },
    ]);
  });

  it('sends a circle of plain dependencies together, after all that any of it needs', () => {
    const order = computePublishOrder([
      { name: 'a', required: ['b'], optional: [] },
      { name: 'b', required: ['a', 'c'], optional: [] },
      { name: 'c', required: [], optional: [] },
    ]);
    expect(order.map(({ name, after }) => `${name}:${after}`)).toEqual(['c:', 'a:c', 'b:c']);
  });

  const names = [...'abcdefg'];
  const some = fc.subarray(names, { maxLength: 3 });
  const graphs = fc.array(fc.tuple(some, some), { minLength: 7, maxLength: 7 });

  it('never waits for a package that comes later, whatever the graph', () => {
    const property = fc.property(graphs, (edges) => {
      const order = computePublishOrder(
        edges.map(([required, optional], index) => ({ name: names[index], required, optional })),
      );
      return order.every(({ after }, index) =>
        after.every((name) => order.slice(0, index).some((one) => one.name === name)),
      );
    });
    fc.assert(property, { seed: 3 });
  });

  it('waits for every dependency where there is no circle', () => {
    const property = fc.property(graphs, (edges) => {
      const packages = edges.map((lists, index) => {
        const [required, optional] = lists.map((list) => list.filter((name) => name > names[index]));
        return { name: names[index], required, optional };
      });
      const after = new Map(computePublishOrder(packages).map((one) => [one.name, one.after]));
      return packages.every(({ name, required, optional }) =>
        [...required, ...optional].every((need) => after.get(name)!.includes(need)),
      );
    });
    fc.assert(property, { seed: 4 });
  });
});
