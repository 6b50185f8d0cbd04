import type { Digests } from "@bagback/bagit-stream";
import type { Copy, FileRecord, ObjectRecord, PremisEvent } from "./registry.js";

/** One state of an object. Every deposit and every deletion makes one. */
export interface ObjectVersion {
  /** From 1. */
  number: number;
  /** An `import` describes what the database knew without an inventory, as after an upgrade. */
  kind: "deposit" | "deletion" | "import";
  createdAt: number;
  /** Who made it, if that is known. */
  actor?: string;
  /** The active files that it had, and their bytes. */
  files: number;
  size: number;
}

/** A version, with what ties it to its inventory. */
export interface VersionRecord extends ObjectVersion {
  /** A UUID. It is the object's revision while this version is the latest. */
  id: string;
  /** The name of its inventory's head. */
  head: string;
  /** That head's digest. It is empty if the head could not be read, and the version is a guess. */
  digest: string;
  /** The heads that were in doubt, and that this version has superseded. */
  settles: readonly string[];
  object: Omit<ObjectRecord, "fileCount" | "revision" | "id">;
}

/** Where an object stands, as of one moment. */
export interface ObjectHistory {
  /** It is not the latest version's id if the object was changed without an inventory. */
  revision: string;
  createdAt: number;
  updatedAt: number;
  /** Oldest first. */
  versions: VersionRecord[];
}

/** A file as earlier versions had it, and whose bytes have not been deleted. */
export interface EarlierFile {
  path: string;
  size: number;
  digests: Digests;
  copies: readonly Copy[];
}

/** A file of one version. With `deletedSince`, it was active then and a later deletion took its bytes. */
export type FileAsOf = FileRecord & { deletedSince?: true };

/** One set of digests that a file has had. */
export interface RecordedDigests {
  path: string;
  digests: Digests;
  recordedAt: number;
}

/** What a registry knows of the past. Listings are of one object, and give nothing for an unknown one. */
export interface RegistryHistory {
  getHistory(identifier: string): Promise<ObjectHistory | undefined>;
  listEarlierFiles(identifier: string): AsyncIterable<EarlierFile>;
  /** The files of one version, with their events until then. A file that still has the same bytes also has today's copies. */
  listFilesAsOf(identifier: string, version: number, only?: { path: string }): AsyncIterable<FileAsOf>;
  /** The object's own events, up to that version's. */
  listEventsAsOf(identifier: string, version: number): AsyncIterable<PremisEvent>;
  /** Oldest first. */
  listDigests(identifier: string): AsyncIterable<RecordedDigests>;
  /** Every object, deleted ones too. With `withoutInventory`, those whose revision is no version's id. */
  listIdentifiers(query?: { prefix?: string; withoutInventory?: boolean }): AsyncIterable<string>;
  /** The head of every version of every object, guesses aside. */
  listHeads(): AsyncIterable<string>;
}
