// The parts that Shiplane uses of two libraries of npm's that ship no types.

declare module 'ini' {
  export function parse(text: string): Record<string, unknown>;
}

declare module '@npmcli/agent' {
  import type { Agent } from 'node:http';
  export function getAgent(url: URL, options: object): Agent;
}
