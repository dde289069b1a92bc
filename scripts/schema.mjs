// Writes pipeline/schema.json from the schema that the loader uses.
import { writeFile } from 'node:fs/promises';
import { pipelineJsonSchema } from '../dist/index.js';

await writeFile(
  new URL('../pipeline/schema.json', import.meta.url),
  `${JSON.stringify(pipelineJsonSchema(), null, 2)}\n`,
);
