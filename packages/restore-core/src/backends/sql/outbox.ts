import type { OutboxEntry, OutboxQuery, OutboxStore } from "../../ports/outbox.js";
import type { Database, Queries } from "./database.js";
import { limitOf, parsed, run } from "./queries.js";
import { outboxTables as tables } from "./schemas/outbox.js";

const columnsOf = (entry: OutboxEntry) => ({
  type: entry.type,
  status: entry.status,
  due_at: entry.dueAt,
  entry: JSON.stringify(entry),
});

const entries = tables.selectFrom("outbox").select("entry as json");

/** Like {@link SqlOutbox.add}, within the caller's transaction. */
export function* addToOutbox(entry: OutboxEntry): Queries {
  yield* run(
    tables
      .insertInto("outbox")
      .values({ id: entry.id, ...columnsOf(entry) })
      .onConflict((conflict) => conflict.doNothing()),
  );
}

/** The outbox of a schema that has one. */
export class SqlOutbox implements OutboxStore {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  add(entry: OutboxEntry): Promise<void> {
    return this.#db.write("outbox", () => addToOutbox(entry));
  }

  async get(id: string): Promise<OutboxEntry | undefined> {
    return (await this.#db.read(() => parsed<OutboxEntry>(entries.where("id", "=", id))))[0];
  }

  list({ type, status, dueBy, limit }: OutboxQuery = {}): Promise<OutboxEntry[]> {
    let query = entries.where((where) => where.and({ type, status }));
    if (dueBy !== undefined) query = query.where("due_at", "<=", dueBy);
    return this.#db.read(() => parsed(query.orderBy("position").limit(limitOf(limit))));
  }

  async update(entry: OutboxEntry): Promise<void> {
    const query = tables
      .updateTable("outbox")
      .set(columnsOf(entry))
      .where("id", "=", entry.id)
      .where("status", "!=", "delivered");
    await this.#db.write("outbox", () => run(query));
  }
}
