// Runs a proof from proofs.mjs against the two versions of its pair.
import { writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { cachedResult, install } from './cache.mjs';
import { PROOFS } from './proofs.mjs';
import { runNode } from './sandbox.mjs';

const TSC = [createRequire(import.meta.url).resolve('typescript/bin/tsc'), '--ignoreConfig', '--noEmit', '--strict'];

/** Whether some program, written for this finding, works on the old version and not on the new. */
export async function isProved({ name, earlier, later }, { rule, message }) {
  for (const proof of PROOFS[`${name} ${earlier} ${later}`] ?? []) {
    if (proof.rule !== rule || !message.includes(proof.about)) continue;
    if ((await works(name, earlier, proof)) && !(await works(name, later, proof))) return true;
  }
  return false;
}

function works(name, version, proof) {
  return cachedResult(['proof', name, version, proof, process.version], async () => {
    const { file, program, flags = [] } = proof;
    const project = await install(name, version, proof.with).catch((error) => {
      // npm's refusal of a peer is a result. Any other failure proves nothing.
      if (!error.stderr?.includes('ERESOLVE')) throw error;
    });
    if (!project) return false;
    await writeFile(join(project, file), program);
    const tool = file.endsWith('ts') ? [...TSC, '--skipLibCheck', '--module', 'nodenext'] : [];
    const { exitCode, stderr } = await runNode(project, [...tool, ...flags, file]);
    if (exitCode === null) throw new Error(`The proof for ${name}@${version} was killed:\n${stderr}`);
    return exitCode === 0;
  });
}
