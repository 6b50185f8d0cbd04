import { type Context, ioOf } from "../../archive/context.js";
import { requireWritableStores } from "../../backends/places/open.js";
import { type FileRow, fileOf, selectFiles } from "../../backends/sql/rows.js";
import type { FileRecord } from "../../ports/registry.js";
import type { RestoreKind } from "../../ports/restore-results.js";
import { findHolding, type Holding } from "../../shared/holding.js";
import { eventsOf } from "./events.js";
import type { StrayCount } from "./strays.js";

/** A deletion that is on record. */
export interface DeleteResult {
  kind: RestoreKind;
  identifier: string;
  /** The files that were marked deleted, and their bytes. */
  files: number;
  size: number;
  /** Copies that stay where they are, because their store is read-only or no longer in the settings. */
  untouched: number;
  strays: StrayCount;
}

type Marked = Pick<DeleteResult, "files" | "size" | "untouched">;

/** Undefined if the object has changed since it was looked up. */
function mark({ db, registry, strays, runtime }: Context, { object, file }: Holding): Marked | undefined {
  const event = eventsOf(runtime, object.identifier);
  const marked = { files: 0, size: 0, untouched: 0 };

  function* deleted(files: Iterable<FileRecord>): Generator<FileRecord> {
    for (const each of files) {
      marked.files += 1;
      marked.size += each.size;
      marked.untouched += each.copies.filter((copy) => !strays.discard(copy)).length;
      const outcomeDetail = each.copies.map(({ store, key }) => `${store}/${key}`).join(", ");
      const events = [event("deletion", { path: each.path, detail: "Deleted the file", outcomeDetail })];
      yield { ...each, state: "deleted", copies: [], events };
    }
  }

  function* activeFiles(objectId: number): Generator<FileRecord> {
    const sql = `${selectFiles(false)} WHERE object_id = ? AND path > ? AND state = 'A' ORDER BY path LIMIT 1`;
    for (let row = db.get<FileRow>(sql, [objectId, ""]); row; row = db.get(sql, [objectId, row.path])) {
      yield fileOf(object.identifier, row);
    }
  }

  return db.write(() => {
    const current = db.get<{ id: number }>("SELECT id FROM objects WHERE identifier = ? AND revision = ?", [
      object.identifier,
      object.revision ?? "",
    ]);
    if (!current) return undefined;
    if (file) registry.record({ object, files: deleted([file]) });
    else {
      const events = [event("deletion", { detail: "Deleted the object and all its files" })];
      registry.record({
        object: { ...object, state: "deleted" },
        files: deleted(activeFiles(current.id)),
        events,
      });
    }
    return marked;
  });
}

export async function deleteHolding(
  context: Context,
  identifier: string,
  signal?: AbortSignal,
): Promise<DeleteResult> {
  for (;;) {
    const holding = await findHolding(context.registry, identifier);
    await requireWritableStores(context, signal);
    signal?.throwIfAborted();
    const marked = mark(context, holding);
    if (!marked) continue;
    return {
      kind: holding.kind,
      identifier,
      ...marked,
      strays: await context.strays.sweep(ioOf(context, signal)),
    };
  }
}
