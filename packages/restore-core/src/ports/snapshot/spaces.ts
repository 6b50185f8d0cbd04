import type { CallOptions, StorageBackend } from "../storage.js";
import type { SpaceAddress } from "./records.js";
import type { StoreInfo } from "./types.js";

/**
 * A store's own rules about one space. Each call may be repeated, and touches only the rules made
 * for this snapshot. A rule that the store will not take is false, not an error.
 */
export interface SpaceGuard {
  /** Has the store refuse writes and, unless `removals` are allowed, removals. */
  lock(snapshotId: string, options: CallOptions & { removals: boolean }): Promise<boolean>;
  unlock(snapshotId: string, options: CallOptions): Promise<void>;
  /** Has the store remove everything in the space that is a day old. */
  expire(snapshotId: string, options: CallOptions): Promise<boolean>;
  stopExpiring(snapshotId: string, options: CallOptions): Promise<void>;
}

/** What a folder holds that a listing of its objects does not show. */
export interface SpaceSurvey {
  /** The names that a listing would miss or misread, each with the reason. */
  unfit: [name: string, problem: string][];
  emptyFolders: number;
}

/** A bucket, a prefix or a folder. */
export interface Space {
  backend: StorageBackend;
  /** False if it drops metadata and headers. */
  keepsProperties: boolean;
  /** Absent if the store has no rules. */
  guard?: SpaceGuard;
  /** Makes the bucket or the folder, if it is missing. */
  make?(options: CallOptions): Promise<void>;
  /** Removes the bucket or the folder, if it is empty. */
  drop?(options: CallOptions): Promise<void>;
  /** Only for a folder. */
  disk?: {
    survey(options: CallOptions): Promise<SpaceSurvey>;
    /** Makes the empty folder that a key ending in a slash stands for. */
    makeFolder(path: string): Promise<void>;
    setModified(key: string, time: number): Promise<void>;
  };
}

/** Finds and opens the spaces of the stores that the operator has configured. */
export interface SpaceDirectory {
  readonly stores: readonly StoreInfo[];
  /** The ids of a store's spaces. */
  list(store: StoreInfo, options: CallOptions): Promise<string[]>;
  /** Where a space is, or would be. Throws a {@link SnapshotError} for a name or a place that cannot be used. */
  locate(store: StoreInfo, spaceId: string): Promise<SpaceAddress>;
  open(address: SpaceAddress): Promise<Space>;
}
