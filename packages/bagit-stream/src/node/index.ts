/**
 * The parts of bagit-stream that need Node.
 * @module
 */
export { nodeHashEngine } from "./hash-engine.js";
export type { BagSource } from "./open.js";
export { readBag, validateBag } from "./read.js";
