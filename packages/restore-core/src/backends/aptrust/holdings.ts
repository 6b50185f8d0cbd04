import { type Digests, isAlgorithm } from "@bagback/bagit-stream";
import type { FileRecord, ObjectRecord, PremisEvent } from "../../ports/registry.js";
import type { BucketTable } from "./buckets.js";
import { malformedReply, rowChecker, timeOf } from "./row-checks.js";

/** A depositor. */
export interface Institution {
  id: string;
  /** Its domain, such as `example.edu`. */
  identifier: string;
  name: string;
  state: "active" | "deleted";
  /** Where its restores are delivered. */
  restoreBucket: string;
}

const asInstitution = rowChecker("an institution", {
  id: "whole",
  identifier: "text",
  name: "text",
  state: "text",
  restore_bucket: "text",
});
const asObject = rowChecker("an object", {
  id: "whole",
  identifier: "text",
  state: "text",
  etag: "text",
  updated_at: "text",
  file_count: "whole",
  size: "whole",
});
const asFile = rowChecker("a file", {
  identifier: "text",
  intellectual_object_id: "whole",
  state: "text",
  size: "whole",
  checksums: "list",
  storage_records: "list",
  premis_events: "list",
});
const asChecksum = rowChecker("a checksum", {
  id: "whole",
  algorithm: "text",
  digest: "text",
  datetime: "text",
});
const asStorageRecord = rowChecker("a storage record", { url: "text" });
const asEvent = rowChecker("an event", { id: "whole", identifier: "text", date_time: "text" });

function stateOf(state: string): "active" | "deleted" {
  if (state !== "A" && state !== "D") throw malformedReply('a record whose "state" is neither A nor D');
  return state === "A" ? "active" : "deleted";
}

const nonEmpty = (value: unknown): string | undefined => (typeof value === "string" && value) || undefined;

/** `photos/data/a.jpg` for `example.edu/photos/data/a.jpg`. */
export const afterFirstSlash = (identifier: string): string => identifier.slice(identifier.indexOf("/") + 1);

export function toInstitution(reply: unknown): Institution {
  const { id, identifier, name, state, restore_bucket } = asInstitution(reply);
  return { id: String(id), identifier, name, state: stateOf(state), restoreBucket: restore_bucket };
}

export function toObject(reply: unknown): ObjectRecord {
  const row = asObject(reply);
  return {
    id: String(row.id),
    identifier: row.identifier,
    // Not bag_name, which sometimes ends in ".tar".
    name: afterFirstSlash(row.identifier),
    state: stateOf(row.state),
    fileCount: row.file_count,
    // All four are needed: deleting a file changes only the count and size, and a new ingest may change
    // only the time and ETag.
    revision: [row.updated_at, row.etag, row.file_count, row.size].join(" "),
    profileIdentifier: nonEmpty(row.bagit_profile_identifier),
    title: nonEmpty(row.title),
    description: nonEmpty(row.description),
    access: nonEmpty(row.access),
    storageOption: nonEmpty(row.storage_option),
    sourceOrganization: nonEmpty(row.source_organization),
    bagGroupIdentifier: nonEmpty(row.bag_group_identifier),
    internalSenderIdentifier: nonEmpty(row.internal_sender_identifier),
    internalSenderDescription: nonEmpty(row.internal_sender_description),
  };
}

/** The fields of APTrust's `PremisEvents.json`, in its order. */
export function toEvent(reply: unknown, objectIdentifier: string, fileIdentifier: string): PremisEvent {
  const row = asEvent(reply);
  return {
    id: row.id,
    identifier: row.identifier,
    event_type: row.event_type as string | number,
    date_time: row.date_time,
    detail: row.detail,
    outcome: row.outcome,
    outcome_detail: row.outcome_detail,
    object: row.object,
    agent: row.agent,
    outcome_information: row.outcome_information,
    intellectual_object_id: row.intellectual_object_id,
    intellectual_object_identifier: objectIdentifier,
    generic_file_id: row.generic_file_id,
    generic_file_identifier: fileIdentifier,
    created_at: row.created_at,
    updated_at: row.updated_at,
  };
}

type Checksum = ReturnType<typeof asChecksum>;

function byAge(a: Checksum, b: Checksum): number {
  const byTime = a.datetime === b.datetime ? 0 : (timeOf(a.datetime) ?? 0) - (timeOf(b.datetime) ?? 0);
  return byTime || a.id - b.id;
}

// Each ingest adds checksum rows and removes none, so take the newest for each algorithm.
function latestDigests(rows: readonly unknown[]): Digests {
  const digests: Digests = {};
  for (const { algorithm, digest } of rows.map(asChecksum).sort(byAge)) {
    if (isAlgorithm(algorithm)) digests[algorithm] = digest.trim().toLowerCase();
  }
  return digests;
}

/** It only dates the file in the tar, so a malformed one is no reason to refuse a restore. */
function mtimeOf(value: unknown): number | undefined {
  return Number.isNaN(Date.parse(String(value))) ? undefined : timeOf(value);
}

/** `owner` is the object whose files were asked for, if that is how the row was found. */
export function toFile(reply: unknown, buckets: BucketTable, owner?: ObjectRecord): FileRecord {
  const row = asFile(reply);
  const { identifier } = row;
  if (owner && String(row.intellectual_object_id) !== owner.id) throw malformedReply("another object's file");
  const objectIdentifier =
    owner && identifier.startsWith(`${owner.identifier}/`)
      ? owner.identifier
      : identifier.split("/", 2).join("/");
  return {
    identifier,
    path: identifier.slice(objectIdentifier.length + 1),
    state: stateOf(row.state),
    size: row.size,
    modifiedAt: mtimeOf(row.mtime),
    digests: latestDigests(row.checksums ?? []),
    copies: buckets.copiesAt((row.storage_records ?? []).map((record) => asStorageRecord(record).url)),
    events: (row.premis_events ?? [])
      .map((event) => toEvent(event, objectIdentifier, identifier))
      .sort((a, b) => Number(a.id) - Number(b.id)),
  };
}
