import type { Outcome } from "../outcome.js";
import type { WorkAction, WorkItem } from "../ports/work-items.js";
import { Job } from "../restore/job/job.js";
import { ItemJob, type OurItem, requestOf } from "./item-job.js";
import { UNCLAIMED } from "./notes.js";
import { isOpen, jobKeyOf, type Shift } from "./shop.js";

function contradiction({ action, objectIdentifier, fileIdentifier }: WorkItem): string | undefined {
  if (action === "file" && !fileIdentifier) return "This request to restore a file names no file.";
  if (action === "bag" && fileIdentifier) return "This request to restore an object names a single file.";
  return objectIdentifier || fileIdentifier ? undefined : "This request names no object.";
}

/** Decides whether a work item is ours to do now, and if so does it under its job's lease. */
export async function handleItem(shift: Shift, action: WorkAction, id: string): Promise<Outcome> {
  const { workItems, queue, topics, state } = shift.shop;
  const options = { signal: shift.context.signal };
  const skipped = (reason: string): Outcome => ({ type: "skipped", reason });

  const item = await workItems.getItem(id, options);
  if (!item) return skipped("There is no such work item.");
  if (!isOpen(item)) return skipped(`The item is ${item.status}, and retry is ${item.retry ? "on" : "off"}.`);
  if (item.action === "other") return skipped("The item is not a restore.");
  if (topics[item.action] !== topics[action]) {
    await queue.send(topics[item.action], id, options);
    return skipped(`The item belongs on ${topics[item.action]}, and was sent there.`);
  }
  const note = contradiction(item);
  if (note) {
    const cancelled = { ...UNCLAIMED, status: "Cancelled", retry: false, needsReview: true, note } as const;
    await workItems.updateItem(id, (current) => (isOpen(current) ? cancelled : undefined), options);
    return { type: "failed", reason: note };
  }

  const job = await Job.claim(shift.keeper, state, jobKeyOf(item), requestOf(item).identifier);
  return shift.holding(job.lease, () => new ItemJob(shift, job, item as OurItem).run());
}
