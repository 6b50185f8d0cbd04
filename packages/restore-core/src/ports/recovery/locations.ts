import type { StorageBackend } from "../storage.js";
import type { LocationInfo } from "./types.js";

/** What a disk holds that a {@link StorageBackend} does not show. Keys are the backend's. */
export interface FolderAccess {
  /** Relative to `key`: the empty folders, and whatever is neither a folder nor a plain file with a UTF-8 name. */
  survey(key: string): Promise<{ emptyFolders: string[]; oddities: string[] }>;
  make(key: string): Promise<void>;
  /** Removes a folder if it is empty, and so each one above it. */
  prune(key: string): Promise<void>;
  /** Removes the temporary files that killed processes have left. */
  sweep?(): Promise<void>;
  /** A file's owner and group, as `uid:gid`. Undefined if it is not there. */
  ownerOf?(key: string): Promise<string | undefined>;
}

/** A location, ready for use. */
export interface RecoveryLocation extends LocationInfo {
  backend: StorageBackend;
  /** A prefix for every key in this location. */
  prefix?: string;
  /**
   * Whether new packages, replicas or pointer files go here. A location with neither this nor
   * `descriptions` counts as Archivematica's, which may reingest, delete or encrypt what it holds.
   */
  takesNew?: boolean;
  readOnly?: boolean;
  folders?: FolderAccess;
  /**
   * Set it to keep a description beside each package here, from which the records catch up or are rebuilt.
   * `store` is a name that outlasts the records. `backend` has the same keys, and writes in a warm class.
   */
  descriptions?: { store: string; backend: StorageBackend };
}
