import { createHash } from "node:crypto";
import type { FileRecord, ObjectRecord, PremisEvent } from "../../ports/registry.js";
import type { WorkItem } from "../../ports/work-items.js";
import { uuidFor } from "../seed-object.js";

/** An object with its files and its own events. Each copy is in the store `primary` or `replica`. */
export interface HeldObject {
  object: ObjectRecord;
  files: FileRecord[];
  events: PremisEvent[];
}

/** What a registry must hold for one case. Item ids run from 1. */
export interface HeldRecords {
  objects: HeldObject[];
  items: WorkItem[];
}

/** Options of {@link registryContract} and {@link workItemContract}. */
export interface RecordsOptions {
  /** The most rows that the client fetches at once. Long listings are made longer. Default 1,000. */
  pageSize?: number;
}

export const EARLIER: number = Date.UTC(2024, 4, 6, 7, 8, 9);

function eventsOf(owner: string, ...types: string[]): PremisEvent[] {
  return types.map((type, index) => ({
    identifier: uuidFor(`${type} of ${owner}`),
    event_type: type,
    date_time: new Date(EARLIER + index * 1000).toISOString().replace(".000", ""),
    outcome: "Success",
    outcome_detail: `${type} of ${owner}`,
  }));
}

export function fileOf(object: string, path: string, fields: Partial<FileRecord> = {}): FileRecord {
  const identifier = `${object}/${path}`;
  const digest = (algorithm: string): string => createHash(algorithm).update(identifier).digest("hex");
  return {
    identifier,
    path,
    state: "active",
    size: identifier.length,
    modifiedAt: EARLIER,
    digests: { md5: digest("md5"), sha256: digest("sha256") },
    copies: ["primary", "replica"].map((store) => ({ store, key: uuidFor(identifier) })),
    events: eventsOf(identifier, "ingestion", ...(fields.state === "deleted" ? ["deletion"] : [])),
    ...fields,
  };
}

export function held(
  identifier: string,
  files: FileRecord[],
  fields: Partial<ObjectRecord> = {},
): HeldObject {
  const name = identifier.slice(identifier.indexOf("/") + 1);
  const fileCount = files.filter(({ state }) => state === "active").length;
  return {
    object: { identifier, name, state: "active", fileCount, ...fields },
    files,
    events: eventsOf(identifier, "creation", "ingestion"),
  };
}
