import { RegistryError } from "../../ports/errors.js";
import type { Clock } from "../../ports/runtime.js";
import type { CallOptions } from "../../ports/storage.js";
import type { WorkItem, WorkItemClient, WorkItemState } from "../../ports/work-items.js";
import { type NewWorkItem, REQUESTED, REQUEUED_NOTE, THAWED_NOTE } from "../../shared/work-items.js";
import type { Connection } from "./connection.js";
import { connectionOf, type SqliteDatabase } from "./database.js";
import { PAGE_ROWS, paged } from "./paging.js";

const SELECT_ITEMS = `
  SELECT json_patch('{}', json_object(
    'id', CAST(id AS TEXT), 'action', action, 'objectIdentifier', object_identifier,
    'fileIdentifier', file_identifier, 'status', status, 'stage', stage, 'note', note, 'outcome', outcome,
    'retry', json(iif(retry, 'true', 'false')), 'needsReview', json(iif(needs_review, 'true', 'false')),
    'node', node, 'pid', pid, 'startedAt', started_at, 'queuedAt', queued_at, 'updatedAt', updated_at
  )) AS item FROM work_items`;
const IS_OPEN = "status IN ('Pending', 'Started') AND retry";

const wholeOrNull = (time: number | undefined): number | null =>
  time === undefined ? null : Math.floor(time);

/** The restore requests in a {@link SqliteDatabase}. */
export class SqliteWorkItems implements WorkItemClient {
  readonly #db: Connection;
  readonly #clock: Pick<Clock, "now">;

  /** The clock is by default the real one. */
  constructor(database: SqliteDatabase, { clock = Date }: { clock?: Pick<Clock, "now"> } = {}) {
    this.#db = connectionOf(database);
    this.#clock = clock;
  }

  /** Adds an item under the next id. Sending its message is left to the caller, or to a sweep. */
  async addItem(request: NewWorkItem): Promise<WorkItem> {
    return this.#save({ ...REQUESTED, ...request }, null);
  }

  /** Makes an item Pending again, as an administrator's Requeue does. Undefined if there is no such item. */
  async requeue(id: string): Promise<WorkItem | undefined> {
    return this.#db.write(() => {
      const item = this.#find(id);
      const fresh = {
        ...REQUESTED,
        note: REQUEUED_NOTE,
        startedAt: undefined,
        queuedAt: undefined,
      };
      return item && this.#save({ ...item, ...fresh }, id);
    });
  }

  async getItem(id: string, { signal }: CallOptions = {}): Promise<WorkItem | undefined> {
    signal?.throwIfAborted();
    return this.#find(id);
  }

  async updateItem(
    id: string,
    change: (current: WorkItem) => Partial<WorkItemState> | undefined,
    { signal }: CallOptions = {},
  ): Promise<void> {
    signal?.throwIfAborted();
    this.#db.write(() => {
      const item = this.#find(id);
      const changes = item && change({ ...item });
      if (item && changes) this.#save({ ...item, ...changes }, id);
    });
  }

  /** Every item, newest first. */
  listItems({ signal }: CallOptions = {}): AsyncIterable<WorkItem> {
    return paged<WorkItem>(
      (last) => this.#page("id < ? ORDER BY id DESC", Number(last?.id ?? Number.MAX_SAFE_INTEGER)),
      signal,
    );
  }

  listOpenItems({ signal }: CallOptions = {}): AsyncIterable<WorkItem> {
    return paged<WorkItem>(
      (last) => this.#page(`${IS_OPEN} AND action != 'other' AND id > ? ORDER BY id`, Number(last?.id ?? 0)),
      signal,
    );
  }

  /** Gives the same item the action `bag` or `file`. */
  async handOver({ id }: WorkItem, { signal }: CallOptions = {}): Promise<WorkItem> {
    signal?.throwIfAborted();
    return this.#db.write(() => {
      const item = this.#find(id);
      if (!item) throw new RegistryError("REJECTED", `There is no work item ${id}.`);
      if (item.action !== "glacier") return item;
      const { objectIdentifier, fileIdentifier } = item;
      const action = fileIdentifier === undefined ? "bag" : "file";
      return this.#save({ ...REQUESTED, note: THAWED_NOTE, action, objectIdentifier, fileIdentifier }, id);
    });
  }

  #page(condition: string, after: number): WorkItem[] {
    const rows = this.#db.all<{ item: string }>(`${SELECT_ITEMS} WHERE ${condition} LIMIT ${PAGE_ROWS}`, [
      after,
    ]);
    return rows.map(({ item }) => JSON.parse(item));
  }

  #find(id: string): WorkItem | undefined {
    if (!/^\d{1,15}$/.test(id)) return undefined;
    const row = this.#db.get<{ item: string }>(`${SELECT_ITEMS} WHERE id = ?`, [Number(id)]);
    return row && JSON.parse(row.item);
  }

  #save(item: NewWorkItem & WorkItemState, id: string | null): WorkItem {
    const saved = this.#db.run(
      `REPLACE INTO work_items (id, action, object_identifier, file_identifier, status, stage, note, outcome,
         retry, needs_review, node, pid, started_at, queued_at, created_at, updated_at)
       VALUES (:id, :action, :object, :file, :status, :stage, :note, :outcome, :retry, :review, :node, :pid,
         :started, :queued, coalesce((SELECT created_at FROM work_items WHERE id = :id), :now), :now)`,
      {
        id,
        action: item.action,
        object: item.objectIdentifier,
        file: item.fileIdentifier ?? null,
        status: item.status,
        stage: item.stage,
        note: item.note,
        outcome: item.outcome,
        retry: Number(item.retry),
        review: Number(item.needsReview),
        node: item.node,
        pid: item.pid,
        started: wholeOrNull(item.startedAt),
        queued: wholeOrNull(item.queuedAt),
        now: Math.floor(this.#clock.now()),
      },
    );
    return this.#find(String(saved.id)) as WorkItem;
  }
}
