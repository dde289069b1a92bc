// Programs that work on the old version of a pair and not on the new, under "NAME OLD NEW". Model-written.
//   rule, about: the finding that it proves, by its rule and a part of its message
//   file, program: Node runs it, or tsc checks it if the file is TypeScript
//   flags: for Node or tsc
//   with: more packages to install. The program does not work if npm refuses them as peers.
export const PROOFS = {};
