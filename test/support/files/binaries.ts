// The headers of compiled files, for systems that have no compiler here.

const MACH_O_TYPES = { x64: 0x01000007, arm64: 0x0100000c };

export function elf(cpu, { type = 3, system = 0 } = {}): Buffer {
  const [bits, machine] = { x64: [2, 62], arm64: [2, 183], ia32: [1, 3], s390x: [2, 22], bpf: [2, 247] }[cpu];
  const bytes = Buffer.alloc(64);
  bytes.set([0x7f, 0x45, 0x4c, 0x46, bits, cpu === 's390x' ? 2 : 1, 1, system]);
  const write = cpu === 's390x' ? 'writeUInt16BE' : 'writeUInt16LE';
  bytes[write](type, 16);
  bytes[write](machine, 18);
  return bytes;
}

export function machO(cpu): Buffer {
  const bytes = Buffer.alloc(32);
  for (const [index, word] of [0xfeedfacf, MACH_O_TYPES[cpu], 0, 8].entries()) bytes.writeUInt32LE(word, 4 * index);
  return bytes;
}

export function universal(...cpus): Buffer {
  const words = [0xcafebabe, cpus.length, ...cpus.flatMap((cpu) => [MACH_O_TYPES[cpu], 0, 16384, 32, 14])];
  const bytes = Buffer.alloc(4 * words.length);
  for (const [index, word] of words.entries()) bytes.writeUInt32BE(word, 4 * index);
  return bytes;
}

export function pe(cpu, { managed = false } = {}): Buffer {
  const bytes = Buffer.alloc(512);
  const directories = 0x98 + (cpu === 'ia32' ? 96 : 112);
  bytes.write('MZ');
  bytes.writeUInt32LE(0x80, 0x3c);
  bytes.write('PE', 0x80);
  bytes.writeUInt16LE({ ia32: 0x14c, x64: 0x8664, arm64: 0xaa64 }[cpu], 0x84);
  bytes.writeUInt16LE(cpu === 'ia32' ? 0x10b : 0x20b, 0x98);
  bytes.writeUInt32LE(16, directories - 4);
  bytes.writeUInt32LE(managed ? 0x2008 : 0, directories + 14 * 8);
  return bytes;
}
