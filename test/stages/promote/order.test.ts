import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { publishOrder } from '../../../src/stages/promote/order.js';

describe('the order of publishing', () => {
  it('lets a peer dependency give way in a circle', () => {
    const order = publishOrder([
      { name: 'app', always: ['core'], loosely: [] },
      { name: 'core', always: [], loosely: ['app'] },
    ]);
    expect(order).toEqual([
      { name: 'core', after: [] },
      { name: 'app', after: ['core'] },
    ]);
  });

  it('sends a circle of plain dependencies together, after all that any of it needs', () => {
    const order = publishOrder([
      { name: 'a', always: ['b'], loosely: [] },
      { name: 'b', always: ['a', 'c'], loosely: [] },
      { name: 'c', always: [], loosely: [] },
    ]);
    expect(order.map(({ name, after }) => `${name}:${after}`)).toEqual(['c:', 'a:c', 'b:c']);
  });

  const names = [...'abcdefg'];
  const some = fc.subarray(names, { maxLength: 3 });
  const graphs = fc.array(fc.tuple(some, some), { minLength: 7, maxLength: 7 });

  it('never waits for a package that comes later, whatever the graph', () => {
    const property = fc.property(graphs, (edges) => {
      const order = publishOrder(edges.map(([always, loosely], index) => ({ name: names[index], always, loosely })));
      return order.every(({ after }, index) =>
        after.every((name) => order.slice(0, index).some((one) => one.name === name)),
      );
    });
    fc.assert(property, { seed: 3 });
  });

  it('waits for every dependency where there is no circle', () => {
    const property = fc.property(graphs, (edges) => {
      const packages = edges.map((lists, index) => {
        const [always, loosely] = lists.map((list) => list.filter((name) => name > names[index]));
        return { name: names[index], always, loosely };
      });
      const after = new Map(publishOrder(packages).map((one) => [one.name, one.after]));
      return packages.every(({ name, always, loosely }) =>
        [...always, ...loosely].every((need) => after.get(name)!.includes(need)),
      );
    });
    fc.assert(property, { seed: 4 });
  });
});
