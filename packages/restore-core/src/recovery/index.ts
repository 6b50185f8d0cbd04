export type * from "../outbox/types.js";
export { RecoveryError, type RecoveryErrorCode } from "./errors.js";
export type * from "./ports.js";
export type * from "./types.js";
