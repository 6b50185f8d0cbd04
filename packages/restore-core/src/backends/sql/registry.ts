import { type Digests, printable } from "@bagback/bagit-stream";
import { RegistryError } from "../../ports/errors.js";
import type { Copy, FileRecord, ObjectRecord, PremisEvent, RegistryClient } from "../../ports/registry.js";
import type { Clock } from "../../ports/runtime.js";
import type { CallOptions } from "../../ports/storage.js";
import { splitIdentifier } from "../../shared/identifiers.js";
import type { Connection } from "./connection.js";
import { connectionOf, type SqliteDatabase } from "./database.js";
import { PAGE_ROWS, paged } from "./paging.js";
import { type ObjectChange, recordChange } from "./record.js";
import type { FileRow, ObjectRow, ObjectSummary } from "./rows.js";
import { fileOf, objectOf, selectFiles } from "./rows.js";
import { suggest } from "./suggest.js";
import { SqliteWorkItems } from "./work-items.js";

/** Options of {@link SqliteRegistry}. */
export interface SqliteRegistryOptions {
  /** By default the real one. */
  clock?: Pick<Clock, "now">;
  /** Store names, best first, by which a file's copies are sorted. By default they stay as recorded. */
  storeOrder?: readonly string[];
}

/** The objects, files and work items in a {@link SqliteDatabase}. */
export class SqliteRegistry extends SqliteWorkItems implements RegistryClient {
  readonly #db: Connection;
  readonly #clock: Pick<Clock, "now">;
  readonly #storeOrder: readonly string[];

  constructor(database: SqliteDatabase, { clock = Date, storeOrder = [] }: SqliteRegistryOptions = {}) {
    super(database, { clock });
    this.#db = connectionOf(database);
    this.#clock = clock;
    this.#storeOrder = storeOrder;
  }

  /** Applies a change, all or nothing, and gives the object a new revision. */
  record(change: ObjectChange): void {
    recordChange(this.#db, change, Math.floor(this.#clock.now()));
  }

  async getObject(identifier: string, { signal }: CallOptions = {}): Promise<ObjectSummary | undefined> {
    signal?.throwIfAborted();
    const row = this.#objectRow(identifier);
    return row && objectOf(row);
  }

  async getFile(identifier: string, { signal }: CallOptions = {}): Promise<FileRecord | undefined> {
    signal?.throwIfAborted();
    const { object, path } = splitIdentifier(identifier);
    const row = this.#db.get<FileRow>(
      `${selectFiles(true)} WHERE object_id = (SELECT id FROM objects WHERE identifier = ?) AND path = ?`,
      [object, path],
    );
    return row && this.#file(object, row);
  }

  /** The objects whose identifiers start with `prefix`, deleted ones too, by identifier. */
  async *listObjects(options: CallOptions & { prefix?: string } = {}): AsyncGenerator<ObjectSummary> {
    const { prefix = "", signal } = options;
    const sql = `SELECT * FROM objects WHERE identifier >= ? AND identifier != ? ORDER BY identifier LIMIT ${PAGE_ROWS}`;
    const page = (last?: ObjectRow) =>
      this.#db.all<ObjectRow>(sql, [last?.identifier ?? prefix, last?.identifier ?? ""]);
    for await (const row of paged(page, signal)) {
      if (!row.identifier.startsWith(prefix)) return;
      yield objectOf(row);
    }
  }

  /** By path. It is quicker with `events: false`, which leaves them out. */
  async *listFiles(
    object: ObjectRecord,
    { events = true, signal }: CallOptions & { events?: boolean } = {},
  ): AsyncGenerator<FileRecord> {
    const sql = `${selectFiles(events)} WHERE object_id = ? AND path > ? ORDER BY path LIMIT ${PAGE_ROWS}`;
    for await (const row of this.#rowsOf<FileRow>(object, sql, (last) => last?.path ?? "", signal)) {
      yield this.#file(object.identifier, row);
    }
  }

  /** Oldest first. */
  async *listEvents(object: ObjectRecord, { signal }: CallOptions = {}): AsyncGenerator<PremisEvent> {
    const sql = `SELECT id, event FROM events WHERE object_id = ? AND file_id IS NULL AND id > ? ORDER BY id LIMIT ${PAGE_ROWS}`;
    const rows = this.#rowsOf<{ id: number; event: string }>(object, sql, (last) => last?.id ?? 0, signal);
    for await (const { event } of rows) yield JSON.parse(event);
  }

  /** Every set of digests that a file has had, oldest first. */
  async getChecksums(identifier: string): Promise<{ digests: Digests; recordedAt: number }[]> {
    const { object, path } = splitIdentifier(identifier);
    const rows = this.#db.all<{ digests: string; recorded_at: number }>(
      `SELECT digests, recorded_at FROM checksums WHERE file_id =
         (SELECT id FROM files WHERE object_id = (SELECT id FROM objects WHERE identifier = ?) AND path = ?)
       ORDER BY id`,
      [object, path],
    );
    return rows.map((row) => ({ digests: JSON.parse(row.digests), recordedAt: row.recorded_at }));
  }

  /** It also knows a bare bag name, a stray `.tar`, the wrong case and a path without its first folders. */
  suggest(identifier: string, { signal }: CallOptions = {}): Promise<string[]> {
    return suggest(this.#db, identifier, signal);
  }

  #objectRow(identifier: string): ObjectRow | undefined {
    return this.#db.get("SELECT * FROM objects WHERE identifier = ?", [identifier]);
  }

  #rowsOf<Row>(
    { identifier }: ObjectRecord,
    sql: string,
    after: (last: Row | undefined) => string | number,
    signal: AbortSignal | undefined,
  ): AsyncIterable<Row> {
    let revision: string | undefined;
    const page = (last: Row | undefined): Row[] => {
      const object = this.#objectRow(identifier);
      revision ??= object?.revision;
      if (object?.revision !== revision) {
        throw new RegistryError(
          "LISTING_CHANGED",
          `${printable(identifier)} changed while it was being listed.`,
        );
      }
      return object ? this.#db.all(sql, [object.id, after(last)]) : [];
    };
    return paged<Row>((last) => this.#db.read(() => page(last)), signal);
  }

  #file(objectIdentifier: string, row: FileRow): FileRecord {
    const file = fileOf(objectIdentifier, row);
    if (file.copies.length < 2) return file;
    const order = this.#storeOrder;
    const rank = ({ store }: Copy): number => (order.includes(store) ? order.indexOf(store) : order.length);
    return { ...file, copies: file.copies.toSorted((a, b) => rank(a) - rank(b)) };
  }
}
