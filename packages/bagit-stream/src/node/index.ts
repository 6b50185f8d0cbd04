/**
 * The parts of bagit-stream that need Node.
 * @module
 */

export {
  createBag,
  type NodeCreateOptions,
  type PayloadSource,
  type WriteOptions,
  writeBag,
} from "./create.js";
export { extractBag } from "./extract.js";
export type { LinkPolicy } from "./folder-payload.js";
export { nodeHashEngine } from "./hash-engine.js";
export { loadProfile } from "./load-profile.js";
export type { BagSource } from "./open.js";
export { readBag, validateBag } from "./read.js";
