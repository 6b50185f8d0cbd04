import { sql } from "kysely";
import type {
  EarlierFile,
  FileAsOf,
  ObjectHistory,
  RecordedDigests,
  RegistryHistory,
  VersionRecord,
} from "../../ports/history.js";
import type { FileRecord, PremisEvent } from "../../ports/registry.js";
import { earlierState } from "../../shared/earlier-state.js";
import type { Database, Queries } from "./database.js";
import { PAGE_ROWS, paged } from "./paging.js";
import { all } from "./queries.js";
import type { ObjectRow } from "./rows.js";
import { objectRow, pagesOfOneRevision, readFiles } from "./rows.js";
import { registryTables as tables } from "./schemas/registry.js";

/** One page of an object's files, each as it was in one version, or undefined if that version lacked it. */
function* pageAsOf(
  object: ObjectRow,
  version: number,
  relation: "=" | ">",
  path: string,
): Queries<{ path: string; file?: FileAsOf }[]> {
  const today = yield* readFiles(object, { relation, path, events: false });
  if (today.length === 0) return [];
  const rows = yield* all(
    tables
      .selectFrom("files")
      .select(["id", "since"])
      .where("object_id", "=", object.id)
      .where("path", relation, path)
      .orderBy("path")
      .limit(PAGE_ROWS),
  );
  const ids = rows.map(({ id }) => id);
  const earlier = yield* all(
    tables
      .selectFrom("earlier_files")
      .selectAll()
      .where("file_id", "in", ids)
      .where("since", "<=", version)
      .where("until", ">", version),
  );
  const events = yield* all(
    tables
      .selectFrom("events")
      .select(["file_id", "version", "event"])
      .where("object_id", "=", object.id)
      .where("file_id", "in", ids)
      .orderBy("file_id")
      .orderBy("id"),
  );
  const earlierOf = new Map(earlier.map((row) => [row.file_id, row]));
  const eventsOf = new Map(ids.map((id): [number | null, typeof events] => [id, []]));
  for (const row of events) eventsOf.get(row.file_id)?.push(row);

  return rows.map(({ id, since }, index) => {
    const current = today[index] as FileRecord;
    const row = earlierOf.get(id);
    const then = row && {
      size: row.size,
      modifiedAt: row.modified_at ?? undefined,
      digests: JSON.parse(row.digests),
      copies: JSON.parse(row.copies),
    };
    const file: FileAsOf | undefined = then
      ? earlierState(current, then, Boolean(row.deleted))
      : since <= version
        ? current
        : undefined;
    // A file that is left out brings the event that says why.
    const history = (eventsOf.get(id) ?? []).filter(
      (event) => file?.deletedSince || event.version <= version,
    );
    return {
      path: current.path,
      file: file && { ...file, events: history.map(({ event }) => JSON.parse(event)) },
    };
  });
}

/** A {@link RegistryHistory} on the tables of a {@link SqlRegistry}. */
export class SqlRegistryHistory implements RegistryHistory {
  readonly #db: Database;

  constructor(database: Database) {
    this.#db = database;
  }

  getHistory(identifier: string): Promise<ObjectHistory | undefined> {
    return this.#db.read(function* () {
      const object = yield* objectRow(identifier);
      if (!object) return undefined;
      const rows = yield* all(
        tables.selectFrom("versions").selectAll().where("object_id", "=", object.id).orderBy("number"),
      );
      const versions = rows.map(
        (row): VersionRecord => ({
          id: row.id,
          number: row.number,
          kind: row.kind as VersionRecord["kind"],
          createdAt: row.created_at,
          ...(row.actor !== null && { actor: row.actor }),
          files: row.file_count,
          size: row.size,
          head: row.head,
          digest: row.digest,
          settles: JSON.parse(row.settles),
          object: JSON.parse(row.object),
        }),
      );
      return {
        revision: object.revision,
        createdAt: object.created_at,
        updatedAt: object.updated_at,
        versions,
      };
    });
  }

  async *listEarlierFiles(identifier: string): AsyncGenerator<EarlierFile> {
    const earlier = tables
      .selectFrom("earlier_files")
      .innerJoin("files", "files.id", "file_id")
      .select(["earlier_files.id", "path", "earlier_files.size", "digests", "copies"])
      .where(sql<boolean>`not deleted`)
      .orderBy("earlier_files.id")
      .limit(PAGE_ROWS);
    const rows = this.#pages(
      identifier,
      ({ id }, last?: { id: number; path: string; size: number; digests: string; copies: string }) =>
        all(earlier.where("earlier_files.object_id", "=", id).where("earlier_files.id", ">", last?.id ?? 0)),
    );
    for await (const { path, size, digests, copies } of rows)
      yield { path, size, digests: JSON.parse(digests), copies: JSON.parse(copies) };
  }

  async *listFilesAsOf(
    identifier: string,
    version: number,
    only?: { path: string },
  ): AsyncGenerator<FileAsOf> {
    const rows = this.#pages(identifier, (object, last?: { path: string; file?: FileAsOf }) =>
      pageAsOf(object, version, only ? "=" : ">", only?.path ?? last?.path ?? ""),
    );
    for await (const { file } of rows) if (file) yield file;
  }

  async *listEventsAsOf(identifier: string, version: number): AsyncGenerator<PremisEvent> {
    const events = tables
      .selectFrom("events")
      .select(["id", "event"])
      .where("file_id", "is", null)
      .where("version", "<=", version)
      .orderBy("id")
      .limit(PAGE_ROWS);
    const rows = this.#pages(identifier, ({ id }, last?: { id: number; event: string }) =>
      all(events.where("object_id", "=", id).where("id", ">", last?.id ?? 0)),
    );
    for await (const { event } of rows) yield JSON.parse(event);
  }

  async *listDigests(identifier: string): AsyncGenerator<RecordedDigests> {
    const pages = this.#pages(
      identifier,
      function* ({ id }, last?: { path: string; rows: { digests: string; recorded_at: number }[] }) {
        const files = yield* all(
          tables
            .selectFrom("files")
            .select(["id", "path"])
            .where("object_id", "=", id)
            .where("path", ">", last?.path ?? "")
            .orderBy("path")
            .limit(PAGE_ROWS),
        );
        if (files.length === 0) return [];
        const byFile = new Map(
          files.map((file) => [
            file.id,
            { path: file.path, rows: [] as { digests: string; recorded_at: number }[] },
          ]),
        );
        for (const row of yield* all(
          tables
            .selectFrom("checksums")
            .selectAll()
            .where("file_id", "in", [...byFile.keys()])
            .orderBy("file_id")
            .orderBy("id"),
        ))
          byFile.get(row.file_id)?.rows.push(row);
        return [...byFile.values()];
      },
    );
    for await (const { path, rows } of pages)
      for (const row of rows) yield { path, digests: JSON.parse(row.digests), recordedAt: row.recorded_at };
  }

  async *listIdentifiers({ prefix = "", withoutInventory = false } = {}): AsyncGenerator<string> {
    let objects = tables
      .selectFrom("objects")
      .select("identifier")
      .where("identifier", ">=", prefix)
      .orderBy("identifier")
      .limit(PAGE_ROWS);
    if (withoutInventory)
      objects = objects.where(({ not, exists, selectFrom }) =>
        not(exists(selectFrom("versions").select("versions.id").whereRef("versions.id", "=", "revision"))),
      );
    const page = (last?: { identifier: string }) =>
      this.#db.read(() => all(objects.where("identifier", ">", last?.identifier ?? "")));
    for await (const { identifier } of paged(page, undefined)) {
      if (!identifier.startsWith(prefix)) return;
      yield identifier;
    }
  }

  async *listHeads(): AsyncGenerator<string> {
    const versions = tables
      .selectFrom("versions")
      .select(["id", "head"])
      .where("digest", "!=", "")
      .orderBy("id")
      .limit(PAGE_ROWS);
    const page = (last?: { id: string; head: string }) =>
      this.#db.read(() => all(versions.where("id", ">", last?.id ?? "")));
    for await (const { head } of paged(page, undefined)) yield head;
  }

  #pages<Row>(
    identifier: string,
    page: (object: ObjectRow, last?: Row) => Queries<Row[]>,
  ): AsyncIterable<Row> {
    return pagesOfOneRevision(this.#db, identifier, page);
  }
}
