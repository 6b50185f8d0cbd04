// Objects and files, as they are read from their rows.

import { printable } from "@bagback/bagit-stream";
import { type ExpressionBuilder, type Selectable, sql } from "kysely";
import { RegistryError } from "../../ports/errors.js";
import type { Copy, FileRecord, ObjectSummary } from "../../ports/registry.js";
import type { Database, Queries } from "./database.js";
import { PAGE_ROWS, paged } from "./paging.js";
import { all, first } from "./queries.js";
import { type RegistryTables, registryTables as tables } from "./schemas/registry.js";

export type ObjectRow = Selectable<RegistryTables["objects"]>;

const STATES = { A: "active", D: "deleted" } as const;

export const letterOf = ({ state }: { state: string }): "A" | "D" => (state === "active" ? "A" : "D");

export const objectRow = (identifier: string): Queries<ObjectRow | undefined> =>
  first(tables.selectFrom("objects").selectAll().where("identifier", "=", identifier));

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

export const latestDigests = (files: ExpressionBuilder<RegistryTables, "files">) =>
  files
    .selectFrom("checksums")
    .select("digests")
    .whereRef("file_id", "=", "files.id")
    .orderBy("checksums.id", "desc")
    .limit(sql.lit(1))
    .as("digests");

const eventsAsList = (files: ExpressionBuilder<RegistryTables, "files">) =>
  files
    .selectFrom("events")
    .select(sql<string | null>`string_agg(event, ',' order by events.id)`.as("events"))
    .whereRef("events.object_id", "=", "files.object_id")
    .whereRef("file_id", "=", "files.id")
    .as("events");

/** The file at `path`, or one page of the files after it. */
export function* readFiles(
  object: ObjectRow,
  { relation, path, events }: { relation: "=" | ">"; path: string; events: boolean },
): Queries<FileRecord[]> {
  const rows = yield* all(
    tables
      .selectFrom("files")
      .select(["id", "path", "state", "size", "modified_at"])
      .select(latestDigests)
      .$if(events, (query) => query.select(eventsAsList))
      .where("object_id", "=", object.id)
      .where("path", relation, path)
      .orderBy("path")
      .limit(PAGE_ROWS),
  );
  const copies = yield* copiesOf(rows.map(({ id }) => id));
  return rows.map((row) => ({
    identifier: `${object.identifier}/${row.path}`,
    path: row.path,
    state: STATES[row.state],
    size: row.size,
    ...(row.modified_at !== null && { modifiedAt: row.modified_at }),
    digests: JSON.parse(row.digests ?? "{}"),
    copies: copies.get(row.id) ?? [],
    events: JSON.parse(`[${row.events ?? ""}]`),
  }));
}

export function* copiesOf(fileIds: number[]): Queries<Map<number, Copy[]>> {
  const copies = new Map(fileIds.map((id): [number, Copy[]] => [id, []]));
  if (fileIds.length === 0) return copies;
  const query = tables
    .selectFrom("copies")
    .select(["file_id", "store", "key"])
    .where("file_id", "in", fileIds)
    .orderBy("file_id")
    .orderBy("position");
  for (const { file_id, store, key } of yield* all(query)) copies.get(file_id)?.push({ store, key });
  return copies;
}

/** Pages through rows of an object, and fails if it changes between two pages. */
export function pagesOfOneRevision<Row>(
  db: Database,
  identifier: string,
  page: (object: ObjectRow, last: Row | undefined) => Queries<Row[]>,
  signal?: AbortSignal,
): AsyncIterable<Row> {
  let revision: string | undefined;
  function* checkedPage(last: Row | undefined): Queries<Row[]> {
    const object = yield* objectRow(identifier);
    revision ??= object?.revision;
    if (object?.revision !== revision)
      throw new RegistryError(
        "LISTING_CHANGED",
        `${printable(identifier)} changed while it was being listed.`,
      );
    return object ? yield* page(object, last) : [];
  }
  return paged<Row>((last) => db.read(() => checkedPage(last)), signal);
}
