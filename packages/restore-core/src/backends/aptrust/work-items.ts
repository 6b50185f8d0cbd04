import type { WorkAction, WorkItem, WorkItemState } from "../../ports/work-items.js";
import { malformedReply, NO_TIME, rowChecker, timeOf } from "./row-checks.js";

export const ACTIONS: Readonly<Record<WorkAction, string>> = {
  bag: "Restore Object",
  file: "Restore File",
  glacier: "Glacier Restore",
};

const STATUSES = ["Pending", "Started", "Success", "Failed", "Cancelled", "Suspended"] as const;
const HANDED_OVER = "Moved from Glacier to S3, awaiting restoration";

const COLUMNS: Readonly<Record<keyof WorkItemState, string>> = {
  status: "status",
  stage: "stage",
  note: "note",
  outcome: "outcome",
  retry: "retry",
  needsReview: "needs_admin_review",
  node: "node",
  pid: "pid",
  startedAt: "stage_started_at",
  queuedAt: "queued_at",
};

const INHERITED_COLUMNS = [
  "name",
  "etag",
  "bucket",
  "bag_date",
  "date_processed",
  "size",
  "user",
  "institution_id",
  "intellectual_object_id",
  "generic_file_id",
];

const ITEM_FIELDS = {
  id: "whole",
  institution_id: "whole",
  intellectual_object_id: "whole",
  generic_file_id: "whole",
  object_identifier: "text",
  generic_file_identifier: "text",
  action: "text",
  status: "text",
  stage: "text",
  note: "text",
  outcome: "text",
  retry: "flag",
  needs_admin_review: "flag",
  node: "text",
  pid: "whole",
  date_processed: "text",
  updated_at: "text",
} as const;

/** Checks a work item in the form that reads return. Replies to saves lack the identifiers. */
export const asItemRow = rowChecker("a work item", ITEM_FIELDS);
export type ItemRow = ReturnType<typeof asItemRow>;

export function toItem(row: ItemRow): WorkItem {
  const status = STATUSES.find((known) => known === row.status);
  if (!status) throw malformedReply('a work item whose "status" is unknown');
  return {
    id: String(row.id),
    action: (Object.keys(ACTIONS) as WorkAction[]).find((ours) => ACTIONS[ours] === row.action) ?? "other",
    objectIdentifier: row.object_identifier,
    fileIdentifier: row.generic_file_identifier || undefined,
    status,
    stage: row.stage,
    note: row.note,
    outcome: row.outcome,
    retry: row.retry,
    needsReview: row.needs_admin_review,
    node: row.node,
    pid: row.pid,
    startedAt: timeOf(row.stage_started_at),
    queuedAt: timeOf(row.queued_at),
    updatedAt: timeOf(row.updated_at) ?? 0,
  };
}

/** The whole record to save: the Registry clears every column that a save leaves out. */
export function withChanges(row: ItemRow, changes: Partial<WorkItemState>): object {
  const record: Record<string, unknown> = { ...row };
  for (const [field, column] of Object.entries(COLUMNS) as [keyof WorkItemState, string][]) {
    if (field === "startedAt" || field === "queuedAt") {
      // A time is cleared by setting it to undefined.
      if (field in changes) record[column] = timeText(changes[field]);
    } else {
      record[column] = changes[field] ?? row[column];
    }
  }
  return record;
}

const timeText = (time?: number): string => (time === undefined ? NO_TIME : new Date(time).toISOString());

export const followUpAction = (thawed: ItemRow): string => ACTIONS[thawed.generic_file_id ? "file" : "bag"];

/** The item that carries on after a thaw, as APTrust's own worker makes it. */
export function followUpOf(thawed: ItemRow): object {
  return {
    ...Object.fromEntries(INHERITED_COLUMNS.map((column) => [column, thawed[column]])),
    action: followUpAction(thawed),
    stage: "Requested",
    status: "Pending",
    retry: true,
    note: HANDED_OVER,
    outcome: HANDED_OVER,
  };
}

/**
 * Whether `row` is the follow-up of `thawed`. The Registry has no column for a parent, so this compares
 * `date_processed`: it is set to the microsecond of the request, no worker changes it, and only a
 * follow-up copies it.
 */
export function isFollowUp(row: ItemRow, thawed: ItemRow): boolean {
  return (
    row.id > thawed.id &&
    row.date_processed === thawed.date_processed &&
    row.generic_file_id === thawed.generic_file_id &&
    row.user === thawed.user
  );
}
