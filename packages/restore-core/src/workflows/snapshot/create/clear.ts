// Empties a preserved space, of nothing but what the snapshot holds unchanged.

import { isStorageError } from "../../../ports/errors.js";
import type { ItemRecord } from "../../../ports/snapshot/records.js";
import type { StorageBackend, StoredObject } from "../../../ports/storage.js";
import type { IoContext } from "../../../shared/copy/reading.js";
import { statOf } from "../../../shared/copy/reading.js";
import { listed, quoted } from "../../../shared/text.js";
import { eachFile, itemsOf } from "../items.js";
import type { Listing } from "../objects.js";
import { hasContent, hasProperties, removeIfPreserved } from "../removal.js";
import { isLocked, lift, listSpace, lockSpace, type SnapshotRun, startExpiry } from "./hold.js";
import { holdsOwnCopies, isAsListed } from "./plan.js";

/** Whether the snapshot has this object, which is one of the item's sources, as it is now. */
async function isInSnapshot(io: IoContext, backend: StorageBackend, item: ItemRecord, object: StoredObject) {
  const { key } = object;
  if (key === item.id) return hasProperties(object, item) && hasContent(io, { backend, key }, object, item);
  // A piece has no digest of ours. The item's properties are those of the first, but for the type.
  const index = item.sources.findIndex((source) => source.key === key);
  const typed = { ...object, headers: { ...object.headers, contentType: item.headers.contentType } };
  return object.version === item.sources[index]?.version && (index > 0 || hasProperties(typed, item));
}

/** Whether every object in the listing is listed as it was when it was copied. */
async function hasNothingNew(run: SnapshotRun, listing: Listing): Promise<boolean> {
  let known = 0;
  for await (const { sources } of itemsOf(run.context.catalogue, run.record.id)) {
    known += sources.filter((source) => isAsListed(source, listing.get(source.key))).length;
  }
  return known === listing.size;
}

/** Runs `task` on each listed object that an item was read from. */
function eachSource(
  run: SnapshotRun,
  phase: "verifying" | "clearing",
  listing: Listing,
  task: (item: ItemRecord, key: string, io: IoContext) => Promise<void>,
): Promise<void> {
  const items = itemsOf(run.context.catalogue, run.record.id);
  return eachFile(run.pass(phase, run.record), items, async (item, io) => {
    for (const { key } of item.sources) if (listing.has(key)) await task(item, key, io);
  });
}

/** A lifecycle rule spares nothing. So the space must be locked first, and then be seen to equal the snapshot. */
async function mayExpire(run: SnapshotRun): Promise<boolean> {
  if (!(await lockSpace(run, { removals: true }))) return false;
  const { backend } = await run.space();
  const listing = await listSpace(run);
  let isEqual = await hasNothingNew(run, listing);
  await eachSource(run, "verifying", listing, async (item, key, io) => {
    const object = isEqual && (await statOf(io, { backend, key }));
    if (object && !(await isInSnapshot(io, backend, item, object))) isEqual = false;
  });
  return isEqual;
}

/** True while the rule is at work. It is set anew at each look, and only while it is still safe. */
async function keepExpiring(run: SnapshotRun): Promise<boolean> {
  if (!(await isLocked(run))) return false;
  const listing = await listSpace(run);
  return listing.size > 0 && (await hasNothingNew(run, listing)) && startExpiry(run);
}

/** A listing of a folder leaves out links and names that are not UTF-8, so the folder is surveyed too. */
async function warnOfLeftovers(run: SnapshotRun, listing: Listing): Promise<void> {
  const { disk } = await run.space();
  const { unfit = [] } = (await disk?.survey(run.io)) ?? {};
  const left = [...new Set([...listing.keys(), ...unfit.map(([name]) => name)])].sort().map(quoted);
  if (left.length > 0)
    run.warn(`These were added or changed after the copy, so they stay in the space:${listed(left)}`);
}

async function removeItems(run: SnapshotRun): Promise<void> {
  const { backend } = await run.space();
  await lift(run, "expiry");
  const listing = await listSpace(run);
  if (listing.size === 0) return warnOfLeftovers(run, listing);
  if (holdsOwnCopies(listing, run.record.id)) {
    return run.warn("The space contains the preserved copy, so nothing was removed from it.");
  }
  await eachSource(run, "clearing", listing, (item, key, io) =>
    removeIfPreserved(io, { backend, key }, (object) => isInSnapshot(io, backend, item, object)),
  );
  await warnOfLeftovers(run, await listSpace(run));
}

/** True once it is done, and false while the bucket's rule is at work. */
export async function clearSpace(run: SnapshotRun): Promise<boolean> {
  try {
    if (!run.record.clearing) await run.save({ clearing: (await mayExpire(run)) ? "rule" : "items" });
    if (run.record.clearing === "rule") {
      if (await keepExpiring(run)) return false;
      await run.save({ clearing: "items" });
    }
    await removeItems(run);
  } catch (error) {
    if (!isStorageError(error, "BUCKET_MISSING")) throw error;
    run.warn("The space was no longer there to be emptied.");
  }
  return true;
}
