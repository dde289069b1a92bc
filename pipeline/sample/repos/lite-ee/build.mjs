// Packs the enterprise edition: the community packages, which are checked out inside this project, and encryption.
import { pack, stage } from '../build/packaging.mjs';
import { stageCommunity } from './lite/stage.mjs';

pack([...stageCommunity('dist', { debug: false }), stage('packages/encryption', 'dist')]);
