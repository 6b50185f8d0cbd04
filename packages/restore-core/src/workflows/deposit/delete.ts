// A deletion marks files as deleted and notes their copies as strays, in one commit, and then sweeps
// those away. The names, digests and events of the files stay on record.

import { ifListingChanged } from "../../ports/errors.js";
import type { FileRecord, ObjectRecord } from "../../ports/registry.js";
import type { ObjectChange } from "../../ports/registry-writer.js";
import type { RestoreKind } from "../../ports/restore-results.js";
import type { CallOptions } from "../../ports/storage.js";
import { collect } from "../../shared/concurrency.js";
import { findHolding, type HoldingOf } from "../../shared/holding.js";
import { ioOf } from "../../shared/host.js";
import { lazily } from "../../shared/iterables.js";
import type { DepositContext } from "./context.js";
import { callWriter } from "./context.js";
import { eventsOf } from "./events.js";
import type { StrayCount } from "./strays.js";
import { sweepStrays } from "./strays.js";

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

/** Undefined if the object changed while it was being listed. */
async function activeFilesOf(
  { registry }: DepositContext,
  { object, file }: HoldingOf<ObjectRecord>,
  signal?: AbortSignal,
): Promise<FileRecord[] | undefined> {
  if (file) return [file];
  const files = await collect(registry.listFiles(object, { events: false, signal })).catch(ifListingChanged);
  return files?.filter(({ state }) => state === "active");
}

function changeOf(
  { runtime }: DepositContext,
  { kind, object }: HoldingOf<ObjectRecord>,
  files: readonly FileRecord[],
): ObjectChange {
  const event = eventsOf(runtime, object.identifier);
  const deleted = lazily(function* (): Generator<FileRecord> {
    for (const file of files) {
      const outcomeDetail = file.copies.map(({ store, key }) => `${store}/${key}`).join(", ");
      const events = [event("deletion", { path: file.path, detail: "Deleted the file", outcomeDetail })];
      yield { ...file, state: "deleted", copies: [], events };
    }
  });
  if (kind === "file") return { object, files: deleted };
  const events = [event("deletion", { detail: "Deleted the object and all its files" })];
  return { object: { ...object, state: "deleted" }, files: deleted, events };
}

export async function deleteHolding(
  context: DepositContext,
  identifier: string,
  { signal }: CallOptions = {},
): Promise<DeleteResult> {
  // It goes round again only when another command has changed the same object.
  for (;;) {
    const holding = await findHolding(context.registry, identifier);
    await context.requireStores({ signal });
    const files = await activeFilesOf(context, holding, signal);
    if (!files) continue;
    signal?.throwIfAborted();
    const copies = files.flatMap((file) => file.copies);
    const discard = copies.filter(({ store }) => Object.hasOwn(context.writable, store));
    const change = changeOf(context, holding, files);
    const terms = { id: context.runtime.randomId(), ifRevision: holding.object.revision, discard };
    if ((await callWriter(context, (writer) => writer.commit(change, terms))) !== "committed") continue;
    return {
      kind: holding.kind,
      identifier,
      files: files.length,
      size: files.reduce((sum, { size }) => sum + size, 0),
      untouched: copies.length - discard.length,
      strays: await sweepStrays(context, ioOf(context, signal)),
    };
  }
}
