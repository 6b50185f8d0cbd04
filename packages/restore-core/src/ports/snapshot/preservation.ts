import type { CallOptions, StorageBackend } from "../storage.js";
import type { SnapshotProgress } from "./types.js";

/** Options of {@link Snapshots.finish} and {@link Snapshots.finishRestoration}. */
export interface FinishOptions extends CallOptions {
  onProgress?(progress: SnapshotProgress): void;
}

/** Where snapshots wait on their way in and out. A path ends in a slash. */
export interface BridgeStorage {
  backend: StorageBackend;
  /** The same objects for reading, through any links that a preservation system has left. Default `backend`. */
  linked?: StorageBackend;
  makeFolder?(path: string): Promise<void>;
  /** Removes all under a path, and never follows a link. By default the objects are removed one by one. */
  discard?(path: string): Promise<void>;
}

/** Options of a call to a {@link Preservation}. */
export interface PreservationCall extends FinishOptions {
  /** Records what people should know. */
  warn(message: string): void;
}

/** A preservation system, by the four calls of Chronopolis. Each may be repeated. Paths are in bridge storage. */
export interface Preservation {
  /** Set if it reports through {@link SnapshotClient.complete} and its kin, which are otherwise refused. */
  readonly callsBack: boolean;
  storeSnapshot(snapshotId: string, path: string, call: PreservationCall): Promise<void>;
  /** `preserved` lets the source be cleared. */
  snapshotStatus(
    snapshotId: string,
    call: PreservationCall,
  ): Promise<{ status: "pending" } | { status: "preserved"; alternateIds: string[] }>;
  restoreSnapshot(snapshotId: string, path: string, call: PreservationCall): Promise<void>;
  restoreStatus(snapshotId: string, path: string, call: PreservationCall): Promise<"pending" | "restored">;
  /** Removes what it has of a snapshot that was cancelled before it was preserved. */
  discard?(snapshotId: string, call: PreservationCall): Promise<void>;
}
