import { isRestoreError } from "../../ports/errors.js";
import type { ListedObject } from "../../ports/storage.js";
import type { WorkItem } from "../../ports/work-items.js";
import { collect, forEach } from "../../shared/concurrency.js";
import { DAY } from "../../shared/time.js";
import { ABANDONED_AFTER_MS, listJobs, peekJob, removeJob } from "../restore/clean.js";
import { tendedUntil } from "../restore/job/effort.js";
import { JOB_RECORD, Job, type Keeping } from "../restore/job/job.js";
import { isOpen, isRestoreItem, itemIdOf, jobKeyOf, markQueued, requestOf } from "./items.js";
import type { SweepReport } from "./options.js";
import { overdueAfter, type Setup } from "./setup.js";

const ITEMS_AT_ONCE = 8;
/** How long the record of an ended job answers late messages. */
const ENDINGS_KEPT_MS = DAY;

/** Runs `task` under the job's lease. Undefined if a worker holds it. */
async function underLease<T>(claim: Promise<Job>, task: (job: Job) => Promise<T>): Promise<T | undefined> {
  let job: Job | undefined;
  try {
    job = await claim;
    return await task(job).finally(() => job?.lease.release());
  } catch (error) {
    if (isRestoreError(error, "BUSY")) return undefined;
    throw error;
  }
}

/** Sends a message for an item that nobody tends, and says which kind of neglect it was. */
async function nudge(setup: Setup, keeping: Keeping, item: WorkItem): Promise<keyof SweepReport | undefined> {
  const { queue, topics, state, runtime } = setup;
  const { signal } = keeping;
  if (!isRestoreItem(item)) return undefined;
  const record = await peekJob(keeping, state, jobKeyOf(item));
  const nudges = record?.value.nudges ?? 0;
  const fresh = !record && item.queuedAt === undefined && item.status === "Pending";
  const tended = Math.max(record ? tendedUntil(record, setup) : 0, item.queuedAt ?? 0, item.updatedAt);
  if (!fresh && runtime.now() <= tended + overdueAfter(setup, nudges)) return undefined;

  // The lease keeps this save from landing on top of a worker's, and two sweepers from both sending.
  const claim = Job.claim(keeping, state, jobKeyOf(item), requestOf(item).identifier);
  const won = await underLease(claim, async ({ record, lease }) => {
    if ((record.nudges ?? 0) !== nudges) return false;
    if (item.queuedAt === undefined) {
      await markQueued(setup, item.id, (current) => lease.current && isOpen(current), { signal });
    }
    await lease.update({ nudges: nudges + 1 });
    return true;
  });
  if (!won) return undefined;
  await queue.send(topics[item.action], item.id, { signal });
  return fresh ? "queued" : "revived";
}

/** Removes what the job of an item that is no longer open left behind, and in time its record. */
async function retire(setup: Setup, keeping: Keeping, key: string, objects: ListedObject[]): Promise<void> {
  const { workItems, state, runtime } = setup;
  const { signal } = keeping;
  const id = itemIdOf(key);
  const idleMs = runtime.now() - objects.reduce((latest, { modifiedAt }) => Math.max(latest, modifiedAt), 0);
  const onlyItsRecord = objects.length === 1 && objects[0]?.key === `${key}/${JOB_RECORD}`;
  if (id === undefined || (onlyItsRecord && idleMs < ENDINGS_KEPT_MS)) return;

  const item = await workItems.getItem(id, { signal });
  if (item && isOpen(item)) return;
  const mayBeRequeued = item && !["Success", "Failed", "Cancelled"].includes(item.status);
  if (mayBeRequeued && idleMs < ABANDONED_AFTER_MS) return;

  const work = (await peekJob(keeping, state, key))?.value.work;
  const destination = work && item && (await setup.destinationOf(item, { signal })).store;
  if (idleMs >= ENDINGS_KEPT_MS) await removeJob(keeping, state, key, destination);
  else await underLease(Job.claim(keeping, state, key), (job) => job.discard(destination));
}

/** One pass over the open items and the state store. A fault with one item does not stop the others. */
export async function sweep(setup: Setup, signal: AbortSignal | undefined): Promise<SweepReport> {
  const { workItems, state, runtime, log } = setup;
  const keeping: Keeping = { ...setup, clock: runtime, signal };
  const report: SweepReport = { queued: [], revived: [] };
  const faults: unknown[] = [];
  const setAside = (fields: object) => (err: unknown) => {
    faults.push(err);
    log.warn({ ...fields, err }, "The sweep passed over this one.");
  };

  const open = await collect(workItems.listOpenItems({ signal }));
  await forEach(open, { width: ITEMS_AT_ONCE, signal }, async (item) => {
    const done = await nudge(setup, keeping, item).catch(setAside({ item: item.id }));
    if (!done) return;
    report[done].push(item.id);
    log.info({ item: item.id }, `The item was ${done}.`);
  });
  // With every item failing, it is not the items that are wrong.
  if (faults.length > 0 && faults.length === open.length) throw faults[0];

  const openKeys = new Set(open.map(jobKeyOf));
  await forEach(await listJobs(keeping, state), { width: ITEMS_AT_ONCE, signal }, async ([key, objects]) => {
    if (!openKeys.has(key)) await retire(setup, keeping, key, objects).catch(setAside({ job: key }));
  });
  return report;
}
