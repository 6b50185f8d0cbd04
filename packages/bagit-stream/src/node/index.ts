/**
 * The parts of bagit-stream that need Node.
 * @module
 */
export { createBag, extractBag, loadProfile, readBag, validateBag, writeBag } from "./api.js";
export type { NodeCreateOptions, PayloadSource, WriteOptions } from "./create.js";
export type { LinkPolicy } from "./folder-payload.js";
export { nodeHashEngine } from "./hash-engine.js";
export type { BagSource } from "./open.js";
