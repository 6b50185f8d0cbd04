// Writes one change to an object, a page of files at a time.

import type { FileRecord } from "../../ports/registry.js";
import type { ObjectChange } from "../../ports/registry-writer.js";
import { requireRecordableIdentifier, requireRecordablePath } from "../../shared/identifiers.js";
import type { Queries } from "./database.js";
import { PAGE_ROWS } from "./paging.js";
import { all, insertAll, one, run } from "./queries.js";
import { latestDigests, letterOf } from "./rows.js";
import { registryTables as tables } from "./schemas/registry.js";

type NewFile = Omit<FileRecord, "identifier">;

const DETAILS = [
  "title",
  "description",
  "access",
  "storageOption",
  "sourceOrganization",
  "bagGroupIdentifier",
  "internalSenderIdentifier",
  "internalSenderDescription",
  "profileIdentifier",
  "tagEncoding",
];

/** One statement cannot change a row twice, so a path that comes again starts a new page. */
function* pagesOf(files: Iterable<NewFile>): Generator<Map<string, NewFile>> {
  let page = new Map<string, NewFile>();
  for (const file of files) {
    const { path } = file;
    requireRecordablePath(path);
    if (page.size === PAGE_ROWS || page.has(path)) {
      yield page;
      page = new Map();
    }
    page.set(path, file);
  }
  if (page.size > 0) yield page;
}

function* recordFiles(object_id: number, page: Map<string, NewFile>, now: number): Queries {
  const rows = Array.from(page, ([path, file]) => ({
    object_id,
    path,
    state: letterOf(file),
    size: file.size,
    modified_at: file.modifiedAt === undefined ? null : Math.floor(file.modifiedAt),
  }));
  const saved = yield* all(
    tables
      .insertInto("files")
      .values(rows)
      .onConflict((conflict) =>
        conflict.columns(["object_id", "path"]).doUpdateSet(({ ref }) => ({
          state: ref("excluded.state"),
          size: ref("excluded.size"),
          modified_at: ref("excluded.modified_at"),
        })),
      )
      .returning(["id", "path"]),
  );
  const files = saved.map(({ id, path }) => ({ file_id: id, file: page.get(path) as NewFile }));

  // By id and not by path, for which PostgreSQL may read all of the object's files for each page.
  const ids = saved.map(({ id }) => id);
  const earlier = yield* all(
    tables.selectFrom("files").select("id").select(latestDigests).where("id", "in", ids),
  );
  const earlierDigests = new Map(earlier.map(({ id, digests }) => [id, digests]));
  yield* run(tables.deleteFrom("copies").where("file_id", "in", ids));

  const checksums = files
    .map(({ file_id, file: { digests } }) => ({
      file_id,
      digests: JSON.stringify(digests, Object.keys(digests).sort()),
      recorded_at: now,
    }))
    .filter(({ file_id, digests }) => digests !== earlierDigests.get(file_id));
  const copies = files.flatMap(({ file_id, file }) =>
    file.copies.map(({ store, key }, position) => ({ file_id, position, store, key })),
  );
  const events = files.flatMap(({ file_id, file }) =>
    (file.events ?? []).map((event) => ({ object_id, file_id, event: JSON.stringify(event) })),
  );
  yield* insertAll(tables, "checksums", checksums);
  yield* insertAll(tables, "copies", copies);
  yield* insertAll(tables, "events", events);
}

/** `revision` must be random: a counter would repeat itself in a rebuilt database, where an old checkpoint could still be waiting. */
export function* recordChange(
  { object, files = [], events = [] }: ObjectChange,
  { revision, now }: { revision: string; now: number },
): Queries {
  const { identifier } = object;
  requireRecordableIdentifier(identifier);
  const fields = {
    name: object.name,
    state: letterOf(object),
    details: JSON.stringify(object, DETAILS),
    updated_at: now,
  };
  const { id } = yield* one(
    tables
      .insertInto("objects")
      .values({ identifier, created_at: now, ...fields })
      .onConflict((conflict) => conflict.column("identifier").doUpdateSet(fields))
      .returning("id"),
  );
  for (const page of pagesOf(files)) yield* recordFiles(id, page, now);
  yield* insertAll(
    tables,
    "events",
    Array.from(events, (event) => ({ object_id: id, file_id: null, event: JSON.stringify(event) })),
  );
  const { file_count, size } = yield* one(
    tables
      .selectFrom("files")
      .select(({ fn }) => [fn.countAll<number>().as("file_count"), fn.sum<number | null>("size").as("size")])
      .where("object_id", "=", id)
      .where("state", "=", "A"),
  );
  yield* run(
    tables
      .updateTable("objects")
      .set({ revision, file_count, size: size ?? 0 })
      .where("id", "=", id),
  );
}

/** What every writer of an object's rows must hold. */
export const lockOfObject = (identifier: string): string => `object ${identifier}`;
