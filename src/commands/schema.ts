import * as z from 'zod';
import { pipelineSchema } from '../config/schema.js';
import { bumpSourceName } from '../config/sections/versions.js';
import { BUMP_SOURCES } from '../versions/bump-sources/list.js';

/** The JSON Schema of the pipeline file, for editors. */
export function pipelineJsonSchema(): object {
  return {
    title: 'Shiplane pipeline file',
    ...z.toJSONSchema(pipelineSchema, {
      io: 'input',
      target: 'draft-7',
      override: ({ zodSchema, jsonSchema }) => {
        if (Object.is(zodSchema, bumpSourceName)) jsonSchema.enum = BUMP_SOURCES.map(({ name }) => name);
        delete jsonSchema.shell;
        delete jsonSchema.deferred;
      },
    }),
  };
}
