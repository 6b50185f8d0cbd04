// The Registry stand-in's rows, with the real one's columns.
import { createHash } from "node:crypto";

export const NO_TIME = "0001-01-01T00:00:00Z";
export const DEPOSITED = "2024-02-01T09:00:00Z";
export const API_USER = "system@aptrust.org";
const stamps = { created_at: DEPOSITED, updated_at: DEPOSITED };

const digest = (algorithm, content) => createHash(algorithm).update(content).digest("hex");

export const digestsOf = (content, algorithms = ["md5", "sha256"]) =>
  Object.fromEntries(algorithms.map((algorithm) => [algorithm, digest(algorithm, content)]));

/** A UUID that depends on a number, and on a letter for its kind. */
export const uuidOf = (kind, number) => `${kind}0000000-0000-4000-8000-${String(number).padStart(12, "0")}`;

/** The stored object behind generated files: its key and its bytes. */
export function generatedBlob(number, size) {
  const key = uuidOf("b", `${size % 1e5}${String(number).padStart(7, "0")}`);
  return { key, content: Buffer.alloc(size, `${number} of size ${size}\n`) };
}

let lastMicros = 0;

/** Now, to the microsecond, and never the same twice. */
export function now() {
  lastMicros = Math.max(lastMicros + 1, Date.now() * 1000);
  const micros = String(lastMicros % 1000).padStart(3, "0");
  return new Date(Math.floor(lastMicros / 1000)).toISOString().replace("Z", `${micros}Z`);
}

export function institutionRow(id, identifier) {
  return {
    ...{ id, identifier, name: identifier, state: "A", type: "MemberInstitution", ...stamps },
    receiving_bucket: `aptrust.receiving.${identifier}`,
    restore_bucket: `aptrust.restore.${identifier}`,
    ...{ deactivated_at: NO_TIME, otp_enabled: false },
    ...{ spot_restore_frequency: 0, last_spot_restore_work_item_id: 0 },
    ...{ parent_id: 0, parent_name: "", parent_identifier: "", parent_state: "" },
    parent_deactivated_at: NO_TIME,
  };
}

export function objectRow(id, identifier, institution) {
  const name = identifier.slice(identifier.indexOf("/") + 1);
  return {
    ...{ id, identifier, bag_name: name, title: name, institution_id: institution.id, ...stamps },
    ...{ state: "A", access: "institution", storage_option: "Standard", etag: "0".repeat(32) },
    ...{ description: "", alt_identifier: "", bag_group_identifier: "", bagit_profile_identifier: "" },
    ...{ source_organization: "", internal_sender_identifier: "", internal_sender_description: "" },
  };
}

export function eventRow(id, object, fileId) {
  return {
    id,
    ...stamps,
    agent: "https://github.com/APTrust/preservation-services",
    date_time: DEPOSITED,
    detail: fileId ? "Fixity check against registered hash" : "Copied files to preservation storage",
    event_type: fileId ? "fixity check" : "ingestion",
    generic_file_id: fileId,
    identifier: uuidOf("e", id),
    institution_id: object.institution_id,
    intellectual_object_id: object.id,
    object: "Go language crypto/sha256",
    old_uuid: "",
    outcome: "Success",
    outcome_detail: `sha256:${String(id).padStart(64, "0")}`,
    outcome_information: "Fixity matches",
  };
}

const orNull = (rows) => (rows.length > 0 ? rows : null);
// A child's id is made from its file's, so that generated files need no counter.
const CHILDREN_PER_FILE = 1000;

/** `events` is a number, or the columns of each event. Any other field replaces that column. */
export function fileRow(id, object, { path, size, digests, urls, uuid, events = 1, ...columns }) {
  const childId = (index) => id * CHILDREN_PER_FILE + index;
  const eventColumns = Array.isArray(events) ? events : Array.from({ length: events });
  const checksum = ([algorithm, digest], index) => ({
    id: childId(index),
    ...stamps,
    algorithm,
    datetime: DEPOSITED,
    digest,
    generic_file_id: id,
  });
  return {
    id,
    ...stamps,
    file_format: "application/binary",
    size,
    identifier: `${object.identifier}/${path}`,
    intellectual_object_id: object.id,
    state: "A",
    last_fixity_check: DEPOSITED,
    institution_id: object.institution_id,
    storage_option: object.storage_option,
    uuid,
    premis_events: orNull(
      eventColumns.map((given, index) => Object.assign(eventRow(childId(index), object, id), given)),
    ),
    checksums: orNull(Object.entries(digests).map(checksum)),
    storage_records: orNull(urls.map((url, index) => ({ id: childId(index), generic_file_id: id, url }))),
    mtime: NO_TIME,
    ...columns,
  };
}

/** A work item whose every column is NULL, as the Registry spells that. */
export const EMPTY_ITEM = {
  ...{ id: 0, created_at: NO_TIME, updated_at: NO_TIME, name: "", etag: "", bucket: "", user: "" },
  ...{ institution_id: 0, intellectual_object_id: 0, generic_file_id: 0, size: 0 },
  ...{ note: "", action: "", stage: "", status: "", outcome: "", retry: false, needs_admin_review: false },
  ...{ bag_date: NO_TIME, date_processed: NO_TIME, queued_at: NO_TIME, stage_started_at: NO_TIME },
  ...{ node: "", pid: 0, aptrust_approver: "", inst_approver: "", deletion_request_id: 0 },
};

const ACTIONS = ["Restore Object", "Restore File", "Glacier Restore", "Ingest", "Delete"];
const STATUSES = ["Pending", "Started", "Success", "Failed", "Cancelled", "Suspended"];
const STAGES = [
  ...["Requested", "Resolve", "Restoring", "Package", "Fetch", "Validate", "Available in S3", "Cleanup"],
  ...["Receive", "Record", "Store", "Unpack", "Copy To Staging", "Format Identification"],
  ...["Reingest Check", "Storage Validation"],
];

/** What the Registry would say is wrong with a work item, one line each. */
export function itemProblems(item) {
  const rules = [
    [item.name !== "", "Name: Name is required."],
    [item.etag.length >= 32 && item.etag.length <= 40, "ETag: ETag is required (32-40 bytes)."],
    [item.bag_date !== NO_TIME, "BagDate: BagDate is required."],
    [item.bucket !== "", "Bucket: Bucket is required."],
    [item.user.includes("@"), "User: User must be a valid email address."],
    [item.date_processed !== NO_TIME, "DateProcessed: DateProcessed is required."],
    [ACTIONS.includes(item.action), "Action: Action is missing or invalid."],
    [STAGES.includes(item.stage), "Stage: Stage is missing or invalid."],
    [STATUSES.includes(item.status), "Status: Status is missing or invalid."],
  ];
  return rules.flatMap(([holds, problem]) => (holds ? [] : problem));
}
