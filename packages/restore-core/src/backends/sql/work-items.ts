import { sql } from "kysely";
import { RegistryError } from "../../ports/errors.js";
import type { Clock } from "../../ports/runtime.js";
import type { CallOptions } from "../../ports/storage.js";
import type { WorkItem, WorkItemClient, WorkItemState } from "../../ports/work-items.js";
import type { NewWorkItem } from "../../shared/work-items.js";
import { REQUESTED, REQUEUED_NOTE, THAWED_NOTE } from "../../shared/work-items.js";
import type { Database, DatabaseKind, Queries } from "./database.js";
import { wholeText } from "./dialect.js";
import { PAGE_ROWS, paged } from "./paging.js";
import { all, one, run } from "./queries.js";
import { registryTables as tables } from "./schemas/registry.js";

/** Spelled as in the index `open_work_items`, so that the index is used. */
const IS_OPEN = sql<boolean>`status IN ('Pending', 'Started') AND retry`;

type Unsaved = NewWorkItem & WorkItemState;

const wholeOrNull = (time: number | undefined): number | null =>
  time === undefined ? null : Math.floor(time);

const selectItems = (kind: DatabaseKind) =>
  tables
    .selectFrom("work_items")
    .select([
      "id",
      "action",
      "status",
      "stage",
      "retry",
      "needs_review",
      "node",
      "pid",
      "started_at",
      "queued_at",
      "updated_at",
      wholeText(kind, "object_identifier").as("object_identifier"),
      wholeText<string | null>(kind, "file_identifier").as("file_identifier"),
      wholeText(kind, "note").as("note"),
      wholeText(kind, "outcome").as("outcome"),
    ]);

function* itemsOf(query: ReturnType<typeof selectItems>): Queries<WorkItem[]> {
  return (yield* all(query)).map((row) => ({
    id: String(row.id),
    action: row.action as WorkItem["action"],
    objectIdentifier: row.object_identifier,
    ...(row.file_identifier !== null && { fileIdentifier: row.file_identifier }),
    status: row.status as WorkItem["status"],
    stage: row.stage,
    note: row.note,
    outcome: row.outcome,
    retry: Boolean(row.retry),
    needsReview: Boolean(row.needs_review),
    node: row.node,
    pid: row.pid,
    ...(row.started_at !== null && { startedAt: row.started_at }),
    ...(row.queued_at !== null && { queuedAt: row.queued_at }),
    updatedAt: row.updated_at,
  }));
}

const columnsOf = (item: Unsaved, now: number) => ({
  action: item.action,
  object_identifier: item.objectIdentifier,
  file_identifier: item.fileIdentifier ?? null,
  status: item.status,
  stage: item.stage,
  note: item.note,
  outcome: item.outcome,
  retry: Number(item.retry),
  needs_review: Number(item.needsReview),
  node: item.node,
  pid: item.pid,
  started_at: wholeOrNull(item.startedAt),
  queued_at: wholeOrNull(item.queuedAt),
  updated_at: now,
});

function* findItem(kind: DatabaseKind, id: string): Queries<WorkItem | undefined> {
  if (!/^\d{1,15}$/.test(id)) return undefined;
  return (yield* itemsOf(selectItems(kind).where("id", "=", Number(id))))[0];
}

/** The restore requests in a database. */
export class SqlWorkItems implements WorkItemClient {
  readonly #db: Database;
  readonly #clock: Pick<Clock, "now">;

  /** The clock is by default the real one. */
  constructor(database: Database, { clock = Date }: { clock?: Pick<Clock, "now"> } = {}) {
    this.#db = database;
    this.#clock = clock;
  }

  /** Adds an item under the next id. Sending its message is left to the caller, or to a sweep. */
  async addItem(request: NewWorkItem): Promise<WorkItem> {
    const { kind } = this.#db;
    const columns = columnsOf({ ...REQUESTED, ...request }, this.#now());
    return this.#db.write("new item", function* () {
      const { id } = yield* one(
        tables
          .insertInto("work_items")
          .values({ ...columns, created_at: columns.updated_at })
          .returning("id"),
      );
      return (yield* findItem(kind, String(id))) as WorkItem;
    });
  }

  /** Makes an item Pending again, as an administrator's Requeue does. Undefined if there is no such item. */
  requeue(id: string): Promise<WorkItem | undefined> {
    return this.#replace(id, (item) => ({
      ...item,
      ...REQUESTED,
      note: REQUEUED_NOTE,
      startedAt: undefined,
      queuedAt: undefined,
    }));
  }

  async getItem(id: string, { signal }: CallOptions = {}): Promise<WorkItem | undefined> {
    signal?.throwIfAborted();
    return this.#db.read(() => findItem(this.#db.kind, id));
  }

  async updateItem(
    id: string,
    change: (current: WorkItem) => Partial<WorkItemState> | undefined,
    { signal }: CallOptions = {},
  ): Promise<void> {
    signal?.throwIfAborted();
    await this.#replace(id, (item) => {
      const changes = change({ ...item });
      return changes && { ...item, ...changes };
    });
  }

  /** Every item, newest first. */
  listItems({ signal }: CallOptions = {}): AsyncIterable<WorkItem> {
    const newest = selectItems(this.#db.kind).orderBy("id", "desc").limit(PAGE_ROWS);
    return paged<WorkItem>(
      (last) => this.#db.read(() => itemsOf(last ? newest.where("id", "<", Number(last.id)) : newest)),
      signal,
    );
  }

  listOpenItems({ signal }: CallOptions = {}): AsyncIterable<WorkItem> {
    const open = selectItems(this.#db.kind)
      .where(IS_OPEN)
      .where("action", "!=", "other")
      .orderBy("id")
      .limit(PAGE_ROWS);
    return paged<WorkItem>(
      (last) => this.#db.read(() => itemsOf(open.where("id", ">", Number(last?.id ?? 0)))),
      signal,
    );
  }

  /** Gives the same item the action `bag` or `file`. */
  async handOver({ id }: WorkItem, { signal }: CallOptions = {}): Promise<WorkItem> {
    signal?.throwIfAborted();
    const next = await this.#replace(id, ({ action, objectIdentifier, fileIdentifier }) => {
      if (action !== "glacier") return undefined;
      const thawed = fileIdentifier === undefined ? "bag" : "file";
      return { ...REQUESTED, note: THAWED_NOTE, action: thawed, objectIdentifier, fileIdentifier };
    });
    if (!next) throw new RegistryError("REJECTED", `There is no work item ${id}.`);
    return next;
  }

  /** Saves what `next` makes of an item, if anything, and gives the item as it then stands. */
  #replace(id: string, next: (item: WorkItem) => Unsaved | undefined): Promise<WorkItem | undefined> {
    const { kind } = this.#db;
    const now = (): number => this.#now();
    return this.#db.write(`item ${Number(id)}`, function* () {
      const item = yield* findItem(kind, id);
      const changed = item && next(item);
      if (!changed) return item;
      yield* run(
        tables.updateTable("work_items").set(columnsOf(changed, now())).where("id", "=", Number(id)),
      );
      return yield* findItem(kind, id);
    });
  }

  #now(): number {
    return Math.floor(this.#clock.now());
  }
}
