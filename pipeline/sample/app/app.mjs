// A customer's program. It knows Lite only as packages from the public feed.
import { build } from '@lite/core';
import { EncryptedDatabase, generateKey } from '@lite/encryption';

const db = new EncryptedDatabase(generateKey());
await db.put('greeting', { text: 'Hello from Lite' });

console.log(`Lite ${build.version}, build ${build.number}, commit ${build.commit.slice(0, 7)}`);
console.log(`stored:    ${db.revision('greeting').body.sealed}`);
console.log(`read back: ${(await db.get('greeting')).text}`);
