export type * from "./api.js";
export { SnapshotError, type SnapshotErrorCode } from "./errors.js";
export { type HistoryEvent, parseHistoryEvent } from "./history.js";
export * from "./types.js";
