import type { BagReader, ReadOptions } from "@bagback/bagit-stream";
import type { OutboxEntry, OutboxStore } from "../outbox/types.js";
import type { Log, Runtime } from "../ports/runtime.js";
import type { CallOptions, StorageBackend } from "../ports/storage.js";
import type { Tuning } from "../settings/tuning.js";
import type {
  LocationInfo,
  NotificationSettings,
  Package,
  PackageEvent,
  PackageQuery,
  Pipeline,
  RecoveryRequest,
  RecoveryStatus,
} from "./types.js";

/** A file, as it was read. */
export interface MeasuredFile {
  path: string;
  size: number;
  sha256: string;
}

/** Files and empty folders. A package that is one file lists that file, with an empty path. */
export interface Listing {
  files: MeasuredFile[];
  emptyFolders: string[];
}

/** A change to one package, and all that goes with it. */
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
  /** Saves all of it durably, or nothing and gives false unless the revision is one more than that stored. */
  commit(change: PackageChange): Promise<boolean>;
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

/** What a disk holds that a {@link StorageBackend} does not show. Keys are the backend's. */
export interface FolderAccess {
  /** Relative to `key`: the empty folders, and whatever is neither a folder nor a plain file with a UTF-8 name. */
  survey(key: string): Promise<{ emptyFolders: string[]; oddities: string[] }>;
  make(key: string): Promise<void>;
  /** Removes a folder if it is empty, and so each one above it. */
  prune(key: string): Promise<void>;
}

/** A location, ready for use. */
export interface RecoveryLocation extends LocationInfo {
  backend: StorageBackend;
  /** Put before every key. */
  prefix?: string;
  /** Whether new packages, replicas or pointer files go here. */
  takesNew?: boolean;
  readOnly?: boolean;
  folders?: FolderAccess;
}

/**
 * Turns a compressed package into a plain tar. It throws an error with the code `INVALID_PACKAGE`
 * if the bytes cannot be unpacked, and `PROGRAM_MISSING` before it reads any.
 */
export type Unpacker = (
  bytes: AsyncIterable<Uint8Array>,
  options: CallOptions & { onMethod(compression: string): void },
) => AsyncIterable<Uint8Array>;

/** Posts JSON, and resolves to the reply's `message`. It throws unless the receiver took it. */
export type JsonPoster = (
  target: { url: string; username?: string; password?: string },
  body: unknown,
  options: CallOptions,
) => Promise<string | undefined>;

/** Options of {@link createRecovery}. */
export interface RecoveryOptions extends Pick<Tuning, "leaseMs" | "patienceMs" | "stallMs" | "partBytes"> {
  store: RecoveryStore;
  /** Asked often. One has the purpose `AR`. */
  locations(): Promise<readonly RecoveryLocation[]>;
  /** Holds leases, under `recovery/` and `outbox/`. */
  state: StorageBackend;
  runtime: Runtime;
  log?: Log;
  /** Without it, notifications wait in the outbox. */
  post?: JsonPoster;
  /** A form with no unpacker can be proven by its recorded digest alone. */
  unpackers?: Partial<Record<"tar.bz2" | "7z", Unpacker>>;
  /** By default the portable one. That of `@bagback/bagit-stream/node` is faster. */
  readBag?(tar: AsyncIterable<Uint8Array>, options: ReadOptions): BagReader;
}
