export { Replicator } from './replicator.js';
