import type { HashEngine } from "@bagback/bagit-stream";

/** Time, in milliseconds since 1970. */
export interface Clock {
  now(): number;
  /** Calls `callback` once after `ms`, unless the returned function is called first. */
  setTimer(ms: number, callback: () => void): () => void;
}

/** A running process. */
export interface ProcessId {
  host: string;
  pid: number;
  /** Equal for processes that can see each other's pids. */
  scope: string;
}

/** All that the core needs of its host. `nodeRuntime` in `/node` is the usual one. */
export interface Runtime extends Clock {
  readonly hashing: HashEngine;
  readonly process: ProcessId;
  /** A new UUID. */
  randomId(): string;
  /** True only if that process has certainly ended, so that its lease need not be waited out. */
  hasEnded(other: ProcessId): boolean;
}

/** A structured logger. A pino logger is one. */
export type Log = Record<"debug" | "info" | "warn" | "error", (fields: object, message: string) => void>;

export const silentLog: Log = { debug() {}, info() {}, warn() {}, error() {} };
