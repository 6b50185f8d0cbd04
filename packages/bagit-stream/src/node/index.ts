/**
 * The parts of bagit-stream that need Node.
 * @module
 */
export { nodeHashEngine } from "./hash-engine.js";
