import type { OutboxEntry, OutboxStore } from "../outbox/types.js";
import type { Queue } from "../ports/queue.js";
import type { Log, Runtime } from "../ports/runtime.js";
import type { CallOptions, StorageBackend } from "../ports/storage.js";
import type { Tuning } from "../settings/tuning.js";
import type { FinishOptions } from "./api.js";
import type { ItemRecord, JobRecord, SpaceAddress } from "./records.js";
import type { HistoryItem, Mail, Page, StoreInfo } from "./types.js";

/** What is saved with a record, all or nothing. */
export interface Companions {
  /** For the record's snapshot. */
  history?: HistoryItem[];
  mail?: OutboxEntry<Mail>[];
}

/** A stretch of rows. */
export interface RowRange {
  offset: number;
  limit: number;
}

/** Keeps snapshots, their items and history, restorations, and the mail about them. */
export interface Catalogue {
  readonly outbox: OutboxStore;
  /**
   * Adds a record, unless another is in the way, which it then gives: one of its kind with its id,
   * or one that holds a space whose URL starts with this one's, or is the start of it.
   */
  add(record: JobRecord, companions?: Companions): Promise<JobRecord | undefined>;
  get(kind: JobRecord["kind"], id: string): Promise<JobRecord | undefined>;
  /** Oldest first. With `dueBy`, only those that wake by then. */
  list(query?: { kind?: JobRecord["kind"]; dueBy?: number }): Promise<JobRecord[]>;
  /**
   * Replaces the revision before this one. False if that is not the one stored.
   * @throws {@link SnapshotError} `ALTERNATE_ID_TAKEN`
   */
  save(record: JobRecord, companions?: Companions): Promise<boolean>;
  /** The id of the snapshot that has this alternate id. */
  resolve(alternateId: string): Promise<string | undefined>;
  /** Adds and removes a snapshot's items. False, and no change, unless `record` is the revision stored. */
  changeItems(record: JobRecord, change: { put?: ItemRecord[]; drop?: string[] | "all" }): Promise<boolean>;
  /** Every item, sorted by the UTF-8 bytes of its id. */
  items(snapshotId: string): AsyncIterable<ItemRecord>;
  itemPage(snapshotId: string, range: RowRange & { prefix: string }): Promise<Page<ItemRecord>>;
  /** With `once`, a text that the history has already is not added. */
  addHistory(snapshotId: string, item: HistoryItem, options?: { once: boolean }): Promise<void>;
  /** The last one added comes first. */
  historyPage(snapshotId: string, range: RowRange): Promise<Page<HistoryItem>>;
}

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

/** What a folder has beside its objects. */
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
    /** Makes what a key that ends in a slash stands for. */
    makeFolder(path: string): Promise<void>;
    setModified(key: string, time: number): Promise<void>;
  };
}

/** The stores that the operator has configured. */
export interface SpaceDirectory {
  readonly stores: readonly StoreInfo[];
  /** The ids of a store's spaces. */
  list(store: StoreInfo, options: CallOptions): Promise<string[]>;
  /** Where a space is, or would be. Throws a {@link SnapshotError} for a name or a place that cannot be used. */
  locate(store: StoreInfo, spaceId: string): Promise<SpaceAddress>;
  open(address: SpaceAddress): Promise<Space>;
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
  /** Set if it reports through {@link SnapshotDesk.complete} and its kin, which are otherwise refused. */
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

/** Options of {@link createSnapshots}. */
export interface SnapshotOptions extends Tuning {
  catalogue: Catalogue;
  spaces: SpaceDirectory;
  bridge: BridgeStorage;
  /** Bagback's own nodes by name, `"outside"` for a system that polls and calls back, or any other. */
  preservation: { nodes: Readonly<Record<string, StorageBackend>> } | "outside" | Preservation;
  /** Wakes workers, on the topic `snapshot`. */
  queue: Queue;
  /** Holds leases, under `snapshot/` and `outbox/`. */
  state: StorageBackend;
  runtime: Runtime;
  log?: Log;
  /** Who hears of every snapshot and restoration, and who is told to preserve and to retrieve. */
  recipients?: { staff?: readonly string[]; preservation?: readonly string[] };
  /** Without it, mail is kept. It is tried again unless it throws a `BagbackError` `REJECTED`. */
  sendMail?(mail: Mail & { id: string }, options: { signal: AbortSignal }): Promise<string | undefined>;
  /** How long a restored space is kept. Default 21. */
  daysToExpireRestore?: number;
  /** The time between looks at a preservation system or an expiring space. Default 15 minutes. */
  pollMs?: number;
  /** The wait after a first failed try. It doubles with each further one. Default 1 minute. */
  retryDelayMs?: number;
}
