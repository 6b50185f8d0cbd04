export type { NewPackage } from "./add.js";
export type { Adoption } from "./adopt.js";
export { RecoveryError, type RecoveryErrorCode } from "./errors.js";
export type * from "./ports.js";
export { Recovery } from "./recovery.js";
export type * from "./types.js";
