// Packs the community edition. With --debug it makes a build with assertions, where test/ will find it.
import { pack } from '../../build/packaging.mjs';
import { stageCommunity } from './stage.mjs';

if (process.argv.includes('--debug')) stageCommunity('node_modules', { debug: true });
else pack(stageCommunity('dist', { debug: false }));
