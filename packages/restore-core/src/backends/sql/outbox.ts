import type { OutboxEntry, OutboxQuery, OutboxStore } from "../../ports/outbox.js";
import type { Connection } from "./connection.js";
import { where } from "./where.js";

/** Part of the first migration of each database that has an outbox, so it must never change. */
export const OUTBOX_SCHEMA = `
  CREATE TABLE outbox (
    position INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    type TEXT NOT NULL,
    status TEXT NOT NULL,
    due_at INTEGER NOT NULL,
    entry TEXT NOT NULL
  );
  CREATE INDEX outbox_by_status ON outbox (status, type, due_at);
`;

const columnsOf = (entry: OutboxEntry) => [
  entry.type,
  entry.status,
  entry.dueAt,
  JSON.stringify(entry),
  entry.id,
];

/** An outbox in a database that has {@link OUTBOX_SCHEMA}. */
export class SqliteOutbox implements OutboxStore {
  readonly #db: Connection;

  constructor(db: Connection) {
    this.#db = db;
  }

  /** Like `add`, but it joins the caller's transaction. */
  insert(entry: OutboxEntry): void {
    this.#db.run(
      "INSERT INTO outbox (type, status, due_at, entry, id) VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
      columnsOf(entry),
    );
  }

  async add(entry: OutboxEntry): Promise<void> {
    this.insert(entry);
  }

  async get(id: string): Promise<OutboxEntry | undefined> {
    const row = this.#db.get<{ entry: string }>("SELECT entry FROM outbox WHERE id = ?", [id]);
    return row && JSON.parse(row.entry);
  }

  async list({ type, status, dueBy, limit = -1 }: OutboxQuery = {}): Promise<OutboxEntry[]> {
    const { sql, values } = where({ "status = ?": status, "type = ?": type, "due_at <= ?": dueBy });
    const rows = this.#db.all<{ entry: string }>(
      `SELECT entry FROM outbox ${sql} ORDER BY position LIMIT ?`,
      [...values, limit],
    );
    return rows.map(({ entry }) => JSON.parse(entry));
  }

  async update(entry: OutboxEntry): Promise<void> {
    this.#db.run(
      "UPDATE outbox SET type = ?, status = ?, due_at = ?, entry = ? WHERE id = ? AND status <> 'delivered'",
      columnsOf(entry),
    );
  }
}
