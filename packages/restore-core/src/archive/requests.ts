import type { Queue } from "../ports/queue.js";
import type { WorkAction, WorkItem } from "../ports/work-items.js";
import type { MessageKind } from "../worker/options.js";
import { findHolding } from "./holding.js";
import type { ArchiveParts } from "./parts.js";

/** Messages in the database carry these names, so they are part of its format. */
export const TOPICS: Readonly<Record<MessageKind, string>> = {
  bag: "restore_object",
  file: "restore_file",
  glacier: "restore_glacier",
  segment: "restore_segment",
};

const COLD_CLASSES: unknown[] = ["GLACIER", "DEEP_ARCHIVE"];

/** A crash between the two steps only delays the item, until a sweep. */
async function enqueue({ registry, runtime }: ArchiveParts, queue: Queue, item: WorkItem): Promise<WorkItem> {
  const queuedAt = Math.floor(runtime.now());
  await registry.updateItem(item.id, () => ({ queuedAt }));
  await queue.send(TOPICS[item.action as WorkAction], item.id);
  return { ...item, queuedAt };
}

export async function request(parts: ArchiveParts, queue: Queue, identifier: string): Promise<WorkItem> {
  const { registry, settings } = parts;
  const { kind, object, file } = await findHolding(registry, identifier);
  for await (const open of registry.listOpenItems()) {
    if ((open.fileIdentifier ?? open.objectIdentifier) === identifier) return open;
  }
  const allCold = settings.storage.every(
    (store) => "bucket" in store && COLD_CLASSES.includes(store.storageClass),
  );
  const subject = { objectIdentifier: object.identifier, fileIdentifier: file?.identifier };
  return enqueue(parts, queue, await registry.addItem({ action: allCold ? "glacier" : kind, ...subject }));
}

export async function requeue(parts: ArchiveParts, queue: Queue, id: string): Promise<WorkItem | undefined> {
  const item = await parts.registry.requeue(id);
  return item && enqueue(parts, queue, item);
}
