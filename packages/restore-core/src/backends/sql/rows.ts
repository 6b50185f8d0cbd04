import type { FileRecord, ObjectRecord } from "../../ports/registry.js";

/** An object, with what a list of holdings shows of it. */
export interface ObjectSummary extends ObjectRecord {
  /** The bytes in its active files. */
  size: number;
  createdAt: number;
  updatedAt: number;
}

export interface ObjectRow {
  id: number;
  identifier: string;
  name: string;
  state: "A" | "D";
  details: string;
  revision: string;
  file_count: number;
  size: number;
  created_at: number;
  updated_at: number;
}

export interface FileRow {
  path: string;
  state: "A" | "D";
  size: number;
  modified_at: number | null;
  digests: string | null;
  copies: string;
  events: string | null;
}

const STATES = { A: "active", D: "deleted" } as const;

export const LATEST_DIGESTS =
  "SELECT digests FROM checksums WHERE file_id = files.id ORDER BY id DESC LIMIT 1";

export const selectFiles = (withEvents: boolean): string => `
  SELECT path, state, size, modified_at, (${LATEST_DIGESTS}) AS digests,
    (SELECT json_group_array(json_object('store', store, 'key', key))
     FROM (SELECT store, key FROM copies WHERE file_id = files.id ORDER BY position)) AS copies,
    ${
      withEvents
        ? `(SELECT group_concat(event)
            FROM (SELECT event FROM events WHERE object_id = files.object_id AND file_id = files.id ORDER BY id))`
        : "NULL"
    } AS events
  FROM files`;

export function objectOf(row: ObjectRow): ObjectSummary {
  return {
    identifier: row.identifier,
    name: row.name,
    state: STATES[row.state],
    ...JSON.parse(row.details),
    fileCount: row.file_count,
    size: row.size,
    createdAt: row.created_at,
    updatedAt: row.updated_at,
    revision: row.revision,
  };
}

export function fileOf(objectIdentifier: string, row: FileRow): FileRecord {
  return {
    identifier: `${objectIdentifier}/${row.path}`,
    path: row.path,
    state: STATES[row.state],
    size: row.size,
    ...(row.modified_at !== null && { modifiedAt: row.modified_at }),
    digests: JSON.parse(row.digests ?? "{}"),
    copies: JSON.parse(row.copies),
    events: JSON.parse(`[${row.events ?? ""}]`),
  };
}
