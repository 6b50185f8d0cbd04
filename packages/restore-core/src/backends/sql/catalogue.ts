import type { Catalogue, Companions, RowRange } from "../../ports/snapshot/catalogue.js";
import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { ItemRecord, JobRecord } from "../../ports/snapshot/records.js";
import type { HistoryItem, Page } from "../../ports/snapshot/types.js";
import { quoted } from "../../shared/text.js";
import type { Connection } from "./connection.js";
import { openConnection } from "./database.js";
import { OUTBOX_SCHEMA, SqliteOutbox } from "./outbox.js";
import { PAGE_ROWS, paged } from "./paging.js";

/** The format's version is the number of steps. A released step is never changed. */
const MIGRATIONS = [
  `CREATE TABLE jobs (
     position INTEGER PRIMARY KEY,
     kind TEXT NOT NULL,
     id TEXT NOT NULL COLLATE NOCASE,
     revision INTEGER NOT NULL,
     held_url TEXT,
     wake_at INTEGER,
     record TEXT NOT NULL,
     UNIQUE (kind, id)
   );
   CREATE TABLE items (
     snapshot TEXT NOT NULL,
     id TEXT NOT NULL,
     record TEXT NOT NULL,
     PRIMARY KEY (snapshot, id)
   );
   CREATE TABLE history (
     position INTEGER PRIMARY KEY,
     snapshot TEXT NOT NULL,
     date INTEGER NOT NULL,
     text TEXT NOT NULL
   );
   CREATE INDEX history_of_snapshot ON history (snapshot, position);
   CREATE TABLE alternate_ids (id TEXT PRIMARY KEY, snapshot TEXT NOT NULL);
   ${OUTBOX_SCHEMA}`,
];

type Row = { record: string };

const parsed = <T>(row: Row | undefined): T | undefined => row && JSON.parse(row.record);

const columnsOf = (record: JobRecord) => ({
  kind: record.kind,
  id: record.id,
  revision: record.revision,
  held: record.holdsSpace ? record.space.url : null,
  wake: record.wakeAt ?? null,
  record: JSON.stringify(record),
});

/** A {@link Catalogue} in a SQLite file of its own, which the processes of one host may share. */
export class SqliteCatalogue implements Catalogue {
  readonly #db: Connection;
  readonly #outbox: SqliteOutbox;
  readonly outbox: Catalogue["outbox"];

  /** Opens the file or makes it. A newer format is refused. */
  constructor(path: string) {
    this.#db = openConnection(path, MIGRATIONS);
    this.#outbox = new SqliteOutbox(this.#db);
    this.outbox = this.#outbox;
  }

  close(): void {
    this.#db.close();
  }

  async add(record: JobRecord, companions?: Companions): Promise<JobRecord | undefined> {
    return this.#db.write(() => {
      const other = this.#db.get<Row>(
        `SELECT record FROM jobs
         WHERE (kind = :kind AND id = :id) OR instr(held_url, :url) = 1 OR instr(:url, held_url) = 1`,
        { kind: record.kind, id: record.id, url: record.space.url },
      );
      if (other) return parsed<JobRecord>(other);
      this.#db.run(
        `INSERT INTO jobs (kind, id, revision, held_url, wake_at, record)
         VALUES (:kind, :id, :revision, :held, :wake, :record)`,
        columnsOf(record),
      );
      this.#accompany(record, companions);
      return undefined;
    });
  }

  async get(kind: JobRecord["kind"], id: string): Promise<JobRecord | undefined> {
    const record = parsed<JobRecord>(
      this.#db.get("SELECT record FROM jobs WHERE kind = ? AND id = ?", [kind, id]),
    );
    // Ids are unique whatever their case, since some disks ignore it.
    return record?.id === id ? record : undefined;
  }

  async list({ kind, dueBy }: { kind?: JobRecord["kind"]; dueBy?: number } = {}): Promise<JobRecord[]> {
    const rows = this.#db.all<Row>(
      `SELECT record FROM jobs WHERE kind = coalesce(:kind, kind) AND (:due IS NULL OR wake_at <= :due)
       ORDER BY position`,
      { kind: kind ?? null, due: dueBy ?? null },
    );
    return rows.map((row) => JSON.parse(row.record));
  }

  async save(record: JobRecord, companions?: Companions): Promise<boolean> {
    return this.#db.write(() => {
      const { changes } = this.#db.run(
        `UPDATE jobs SET revision = :revision, held_url = :held, wake_at = :wake, record = :record
         WHERE kind = :kind AND id = :id AND revision = :revision - 1`,
        columnsOf(record),
      );
      if (changes > 0) this.#accompany(record, companions);
      return changes > 0;
    });
  }

  async resolve(alternateId: string): Promise<string | undefined> {
    return this.#ownerOf(alternateId);
  }

  async changeItems(
    record: JobRecord,
    { put = [], drop = [] }: Parameters<Catalogue["changeItems"]>[1],
  ): Promise<boolean> {
    const db = this.#db;
    const { kind, id, revision } = record;
    return db.write(() => {
      if (!db.get("SELECT 1 FROM jobs WHERE kind = ? AND id = ? AND revision = ?", [kind, id, revision]))
        return false;
      if (drop === "all") db.run("DELETE FROM items WHERE snapshot = ?", [id]);
      else for (const item of drop) db.run("DELETE FROM items WHERE snapshot = ? AND id = ?", [id, item]);
      for (const item of put)
        db.run("INSERT OR REPLACE INTO items VALUES (?, ?, ?)", [id, item.id, JSON.stringify(item)]);
      return true;
    });
  }

  items(snapshotId: string): AsyncIterable<ItemRecord> {
    const sql = `SELECT record FROM items WHERE snapshot = ? AND id > ? ORDER BY id LIMIT ${PAGE_ROWS}`;
    const page = (last: ItemRecord | undefined): ItemRecord[] =>
      this.#db.all<Row>(sql, [snapshotId, last?.id ?? ""]).map((row) => JSON.parse(row.record));
    return paged(page, undefined);
  }

  async itemPage(
    snapshotId: string,
    { prefix, offset, limit }: RowRange & { prefix: string },
  ): Promise<Page<ItemRecord>> {
    // No UTF-8 text holds the byte FF, so all that starts with the prefix sorts before this.
    const from =
      "FROM items WHERE snapshot = :snapshotId AND id >= :prefix AND id < :prefix || CAST(x'ff' AS TEXT)";
    const { totalCount, items } = this.#page<Row>(
      "record",
      from,
      "id",
      { snapshotId, prefix },
      { offset, limit },
    );
    return { totalCount, items: items.map((row) => JSON.parse(row.record)) };
  }

  async addHistory(snapshotId: string, item: HistoryItem, options?: { once: boolean }): Promise<void> {
    this.#db.write(() => {
      const sql = "SELECT 1 FROM history WHERE snapshot = ? AND text = ?";
      if (!options?.once || !this.#db.get(sql, [snapshotId, item.history])) this.#append(snapshotId, item);
    });
  }

  async historyPage(snapshotId: string, range: RowRange): Promise<Page<HistoryItem>> {
    const from = "FROM history WHERE snapshot = :snapshotId";
    return this.#page("date AS historyDate, text AS history", from, "position DESC", { snapshotId }, range);
  }

  #page<T>(
    columns: string,
    from: string,
    order: string,
    values: Record<string, string>,
    range: RowRange,
  ): Page<T> {
    return this.#db.read(() => ({
      totalCount: this.#db.get<{ count: number }>(`SELECT count(*) AS count ${from}`, values)?.count ?? 0,
      items: this.#db.all<T>(`SELECT ${columns} ${from} ORDER BY ${order} LIMIT :limit OFFSET :offset`, {
        ...values,
        ...range,
      }),
    }));
  }

  #ownerOf(alternateId: string): string | undefined {
    return this.#db.get<{ snapshot: string }>("SELECT snapshot FROM alternate_ids WHERE id = ?", [
      alternateId,
    ])?.snapshot;
  }

  #append(snapshotId: string, { historyDate, history }: HistoryItem): void {
    this.#db.run("INSERT INTO history (snapshot, date, text) VALUES (?, ?, ?)", [
      snapshotId,
      historyDate,
      history,
    ]);
  }

  #accompany(record: JobRecord, { history = [], mail = [] }: Companions = {}): void {
    for (const id of record.kind === "snapshot" ? record.alternateIds : []) {
      this.#db.run("INSERT OR IGNORE INTO alternate_ids VALUES (?, ?)", [id, record.id]);
      if (this.#ownerOf(id) === record.id) continue;
      throw new SnapshotError("ALTERNATE_ID_TAKEN", `Another snapshot has the alternate id ${quoted(id)}.`);
    }
    for (const item of history) this.#append(record.snapshotId, item);
    for (const entry of mail) this.#outbox.insert(entry);
  }
}
