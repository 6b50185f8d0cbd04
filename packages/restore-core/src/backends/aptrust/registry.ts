// The client for APTrust's Registry, which holds its objects, files and work items. Requests, retries and
// error codes are in api.ts, and listings are paged by paging.ts. Each reply is checked (row-checks.ts) and
// converted to the ports' types (holdings.ts, work-items.ts), with buckets.ts turning storage URLs into
// copies. The Registry has no locks or partial updates, so a work item is read, changed and saved whole.
import { printable } from "@bagback/bagit-stream";
import { RegistryError } from "../../ports/errors.js";
import type { FileRecord, ObjectRecord, PremisEvent, RegistryClient } from "../../ports/registry.js";
import type { CallOptions } from "../../ports/storage.js";
import type { WorkAction, WorkItem, WorkItemClient, WorkItemState } from "../../ports/work-items.js";
import { RegistryApi, type RegistryConnection } from "./api.js";
import type { BucketTable } from "./buckets.js";
import { type Institution, toEvent, toFile, toInstitution, toObject } from "./holdings.js";
import { readAllRows, readPages } from "./paging.js";
import { malformedReply, rowChecker } from "./row-checks.js";
import {
  ACTIONS,
  asItemRow,
  followUpAction,
  followUpOf,
  type ItemRow,
  isFollowUp,
  toItem,
  withChanges,
} from "./work-items.js";

/** Options of {@link AptrustRegistry}. */
export interface AptrustRegistryOptions extends RegistryConnection {
  /** Turns each file's storage URLs into copies. */
  buckets: BucketTable;
}

const asCreated = rowChecker("a new work item", { id: "whole" });

const isId = (text: string): boolean => /^\d{1,15}$/.test(text) && Number(text) > 0;
// The Registry could take a text without a slash for an id. Its database cannot hold NUL or a lone
// surrogate.
const isIdentifier = (text: string): boolean => text.includes("/") && !/[\0\p{Surrogate}]/u.test(text);

function unknownRecord(kind: string, name: string): RegistryError {
  return new RegistryError("REJECTED", `The Registry has no ${kind} "${printable(name)}".`);
}

/** APTrust's Registry, through version 3 of its admin API. */
export class AptrustRegistry implements RegistryClient, WorkItemClient {
  readonly #api: RegistryApi;
  readonly #buckets: BucketTable;
  // A WorkItem has no field for its institution. Remembering it here saves `institutionOf` a request.
  readonly #institutionIds = new WeakMap<WorkItem, number>();

  constructor({ buckets, ...connection }: AptrustRegistryOptions) {
    this.#api = new RegistryApi(connection);
    this.#buckets = buckets;
  }

  getObject(identifier: string, { signal }: CallOptions = {}): Promise<ObjectRecord | undefined> {
    return this.#show("objects", identifier, toObject, signal);
  }

  getFile(identifier: string, { signal }: CallOptions = {}): Promise<FileRecord | undefined> {
    return this.#show("files", identifier, (reply) => toFile(reply, this.#buckets), signal);
  }

  async *listFiles(object: ObjectRecord, { signal }: CallOptions = {}): AsyncIterable<FileRecord> {
    const owner = { ...object, id: await this.#idOf(object, signal) };
    // Deleted files are listed too, so that a deletion during the listing shifts no row to another page.
    const listing = { path: "/files", query: { intellectual_object_id: owner.id }, signal };
    for await (const rows of readPages(this.#api, listing, object.fileCount)) {
      for (const row of rows) yield toFile(row, this.#buckets, owner);
    }
  }

  async *listEvents(object: ObjectRecord, { signal }: CallOptions = {}): AsyncIterable<PremisEvent> {
    const query = {
      intellectual_object_id: await this.#idOf(object, signal),
      generic_file_id__is_null: true,
    };
    for await (const rows of readPages(this.#api, { path: "/events", query, signal })) {
      for (const row of rows) yield toEvent(row, object.identifier, "");
    }
  }

  async getItem(id: string, { signal }: CallOptions = {}): Promise<WorkItem | undefined> {
    const row = await this.#api.withRetries(signal, () => this.#readItem(id, signal));
    return row && this.#itemOf(row);
  }

  updateItem(
    id: string,
    change: (current: WorkItem) => Partial<WorkItemState> | undefined,
    { signal }: CallOptions = {},
  ): Promise<void> {
    return this.#api.withRetries(signal, async () => {
      const row = await this.#readItem(id, signal);
      const changes = row && change(this.#itemOf(row));
      if (changes) await this.#save(row, changes, signal);
    });
  }

  async *listOpenItems({ signal }: CallOptions = {}): AsyncIterable<WorkItem> {
    const query = { action__in: Object.values(ACTIONS), status__in: ["Pending", "Started"], retry: true };
    for (const row of await readAllRows(this.#api, { path: "/items", query, signal })) {
      yield this.#itemOf(asItemRow(row));
    }
  }

  async handOver(thawed: WorkItem, { signal }: CallOptions = {}): Promise<WorkItem> {
    // Each try looks for the follow-up item before creating it, since an earlier try's reply may have been
    // lost.
    return this.#api.withRetries(signal, async () => {
      const parent = await this.#readItem(thawed.id, signal);
      if (!parent) throw unknownRecord("work item", thawed.id);
      let followUps = await this.#followUps(parent, signal);
      if (followUps.length === 0) {
        await this.#api.send("POST", `/items/create/${parent.institution_id}`, {
          body: followUpOf(parent),
          signal,
        });
        followUps = await this.#followUps(parent, signal);
      }
      const [first, ...duplicates] = followUps;
      if (!first) throw malformedReply("no follow-up item, though it had just made one");
      // Two workers, or a delayed request, can still create two. Keep the first and cancel the others.
      const cancelled = {
        status: "Cancelled",
        retry: false,
        note: `Duplicate of item ${first.id}.`,
      } as const;
      for (const duplicate of duplicates)
        if (duplicate.status === "Pending") await this.#save(duplicate, cancelled, signal);
      return this.#itemOf(first);
    });
  }

  /** By id or by domain. Undefined if there is no such institution. */
  async getInstitution(idOrDomain: string, { signal }: CallOptions = {}): Promise<Institution | undefined> {
    if (!/^\w[\w.-]*$/.test(idOrDomain)) return undefined;
    const reply = await this.#api.get(`/institutions/show/${idOrDomain}`, { signal });
    return reply === undefined ? undefined : toInstitution(reply);
  }

  /** Every institution, former members too. */
  async listInstitutions({ signal }: CallOptions = {}): Promise<Institution[]> {
    return (await readAllRows(this.#api, { path: "/institutions", query: {}, signal })).map(toInstitution);
  }

  /** The institution that a work item belongs to, which its identifiers need not name. */
  async institutionOf(item: WorkItem, options: CallOptions = {}): Promise<Institution> {
    const known = this.#institutionIds.has(item) ? item : await this.getItem(item.id, options);
    if (!known) throw unknownRecord("work item", item.id);
    const id = String(this.#institutionIds.get(known));
    const institution = await this.getInstitution(id, options);
    if (!institution) throw unknownRecord("institution", id);
    return institution;
  }

  /**
   * Presses the Restore button of an object: the Registry makes a work item and queues it. The API
   * has no such call for a file. It is sent once, so after `UNAVAILABLE` the item may exist.
   */
  async requestRestore(
    identifier: string,
    options: CallOptions = {},
  ): Promise<WorkItem & { action: WorkAction }> {
    const { signal } = options;
    const path = `/objects/init_restore/${await this.#idOf({ identifier }, signal)}`;
    const id = String(asCreated(await this.#api.send("POST", path, { signal })).id);
    const item = await this.getItem(id, options);
    if (!item || item.action === "other") throw unknownRecord("restore's work item", id);
    return { ...item, action: item.action };
  }

  async #show<T extends { identifier: string }>(
    kind: "objects" | "files",
    identifier: string,
    convert: (reply: unknown) => T,
    signal?: AbortSignal,
  ): Promise<T | undefined> {
    signal?.throwIfAborted();
    if (!isIdentifier(identifier)) return undefined;
    const reply = await this.#api.get(`/${kind}/show/${encodeURIComponent(identifier)}`, { signal });
    const record = reply === undefined ? undefined : convert(reply);
    return record?.identifier === identifier ? record : undefined;
  }

  async #idOf(object: Pick<ObjectRecord, "id" | "identifier">, signal?: AbortSignal): Promise<string> {
    const id = object.id || (await this.getObject(object.identifier, { signal }))?.id;
    if (!id) throw unknownRecord("object", object.identifier);
    return id;
  }

  async #readItem(id: string, signal?: AbortSignal): Promise<ItemRow | undefined> {
    if (!isId(id)) return undefined;
    const reply = await this.#api.send("GET", `/items/show/${id}`, { signal });
    return reply === undefined ? undefined : asItemRow(reply);
  }

  async #save(row: ItemRow, changes: Partial<WorkItemState>, signal?: AbortSignal): Promise<void> {
    await this.#api.send("PUT", `/items/update/${row.id}`, { body: withChanges(row, changes), signal });
  }

  async #followUps(parent: ItemRow, signal?: AbortSignal): Promise<ItemRow[]> {
    const query = { intellectual_object_id: parent.intellectual_object_id, action: followUpAction(parent) };
    const rows = await readAllRows(this.#api, { path: "/items", query, signal });
    return rows.map(asItemRow).filter((row) => isFollowUp(row, parent));
  }

  #itemOf(row: ItemRow): WorkItem {
    const item = toItem(row);
    this.#institutionIds.set(item, row.institution_id);
    return item;
  }
}
