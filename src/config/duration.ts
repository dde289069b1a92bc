const UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

/** `90s`, `1h30m` or `30d` in milliseconds. */
export function parseDuration(value: string): number | undefined {
  if (!/^(\d+(\.\d+)? ?(ms|[smhdw]) ?)+$/i.test(value)) return undefined;
  const parts = [...value.toLowerCase().matchAll(/([\d.]+) ?(ms|[smhdw])/g)];
  return Math.round(parts.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (UNITS[unit] ?? 0), 0));
}

/** A length of time as the pipeline file would give it, in the largest unit up to days that divides it. */
export function formatDurationSetting(ms: number): string {
  const [unit, size] = Object.entries(UNITS).findLast(([name, length]) => name !== 'w' && ms % length === 0) ?? [
    'ms',
    1,
  ];
  return `${ms / size}${unit}`;
}
