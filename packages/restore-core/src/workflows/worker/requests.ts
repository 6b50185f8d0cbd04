import type { Context } from "../../archive/context.js";
import type { Queue } from "../../ports/queue.js";
import type { WorkAction, WorkItem } from "../../ports/work-items.js";
import { findHolding } from "../../shared/holding.js";
import { isCold } from "../../shared/settings/place.js";
import type { MessageKind } from "./options.js";

/** Messages in the database carry these names, so they are part of its format. */
export const TOPICS: Readonly<Record<MessageKind, string>> = {
  bag: "restore_object",
  file: "restore_file",
  glacier: "restore_glacier",
  segment: "restore_segment",
};

/** A crash between the two steps only delays the item, until a sweep. */
async function enqueue({ registry, runtime }: Context, queue: Queue, item: WorkItem): Promise<WorkItem> {
  const queuedAt = Math.floor(runtime.now());
  await registry.updateItem(item.id, () => ({ queuedAt }));
  await queue.send(TOPICS[item.action as WorkAction], item.id);
  return { ...item, queuedAt };
}

export async function request(context: Context, queue: Queue, identifier: string): Promise<WorkItem> {
  const { registry, settings } = context;
  const { kind, object, file } = await findHolding(registry, identifier);
  for await (const open of registry.listOpenItems()) {
    if ((open.fileIdentifier ?? open.objectIdentifier) === identifier) return open;
  }
  const allCold = settings.storage.every(isCold);
  const subject = { objectIdentifier: object.identifier, fileIdentifier: file?.identifier };
  return enqueue(context, queue, await registry.addItem({ action: allCold ? "glacier" : kind, ...subject }));
}

export async function requeue(context: Context, queue: Queue, id: string): Promise<WorkItem | undefined> {
  const item = await context.registry.requeue(id);
  return item && enqueue(context, queue, item);
}
