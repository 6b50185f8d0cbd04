import type { OutboxEntry, OutboxStore } from "../outbox.js";
import type {
  NotificationSettings,
  Package,
  PackageEvent,
  PackageQuery,
  Pipeline,
  RecoveryRequest,
  RecoveryStatus,
} from "./types.js";

/** A file with the size and digest that reading it gave. */
export interface MeasuredFile {
  path: string;
  size: number;
  sha256: string;
}

/** Files and empty folders. A package that is one file lists that file, with an empty path. */
export interface FileTree {
  files: MeasuredFile[];
  emptyFolders: string[];
}

/** A package's new record, and what is saved in the same transaction. */
export interface PackageChange {
  package: Package;
  /** Added, or replaced. */
  request?: RecoveryRequest;
  events?: PackageEvent[];
  messages?: OutboxEntry[];
  /** The package's documents, by name, as JSON-safe data of any size. Undefined removes one. */
  documents?: Record<string, unknown>;
}

/** The records of packages and their recoveries. */
export interface RecoveryStore {
  readonly outbox: OutboxStore;
  /**
   * Saves the whole change durably. If its revision is not one more than the stored one, saves nothing and
   * returns false.
   */
  commit(change: PackageChange): Promise<boolean>;
  /**
   * Like `commit`, and in the same transaction removes the package's record. Its requests, events and
   * documents stay. Without this method, no package can be forgotten.
   */
  drop?(change: PackageChange): Promise<boolean>;
  getPackage(uuid: string): Promise<Package | undefined>;
  listPackages(query: PackageQuery): Promise<{ packages: Package[]; total: number }>;
  getDocument(uuid: string, name: string): Promise<unknown>;
  listPipelines(): Promise<Pipeline[]>;
  /** A number above zero that was never given before. */
  newRequestId(): Promise<number>;
  getRequest(id: number): Promise<RecoveryRequest | undefined>;
  /** Newest first. */
  listRequests(query: {
    status?: RecoveryStatus;
    package?: string;
    limit?: number;
  }): Promise<RecoveryRequest[]>;
  /** Newest first. */
  listEvents(query: { package?: string; request?: number; limit?: number }): Promise<PackageEvent[]>;
  getSettings(): Promise<NotificationSettings | undefined>;
  putSettings(settings: NotificationSettings): Promise<void>;
}
