/**
 * The runtime for Node.
 * @module
 */
export { nodeRuntime } from "./runtime.js";
