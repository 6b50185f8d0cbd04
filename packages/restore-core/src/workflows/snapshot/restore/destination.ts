// Fills, checks and empties the space that a snapshot is restored to.

import { pathProblem } from "@bagback/bagit-stream";
import { isStorageError, tolerating } from "../../../ports/errors.js";
import { SnapshotError } from "../../../ports/snapshot/errors.js";
import type { ItemRecord } from "../../../ports/snapshot/records.js";
import type { Space } from "../../../ports/snapshot/spaces.js";
import { abortUploads, copyObject } from "../../../shared/copy/copy.js";
import { Mismatch } from "../../../shared/copy/mismatch.js";
import type { IoContext } from "../../../shared/copy/reading.js";
import { statOf } from "../../../shared/copy/reading.js";
import { quoted } from "../../../shared/text.js";
import { callStore } from "../../../shared/watchdog.js";
import { Faults } from "../faults.js";
import { eachFile, itemsOf, type Pass } from "../items.js";
import { anyKey, digestsOf, flawOf, listAll, within } from "../objects.js";
import { hasContent, hasProperties, removeIfPreserved } from "../removal.js";
import { type RestorationRun, retrieved, snapshotFor } from "./checks.js";

/** A space that does not exist yet is empty. */
export async function requireEmpty(io: IoContext, space: Space, url: string): Promise<void> {
  try {
    const first = (await anyKey(io, space.backend)) ?? (await space.disk?.survey(io))?.unfit[0]?.[0];
    if (first === undefined) return;
    throw new SnapshotError("DESTINATION_NOT_EMPTY", `${url} is not empty: it holds ${quoted(first)}.`);
  } catch (error) {
    if (!isStorageError(error, "BUCKET_MISSING")) throw error;
  }
}

/** Whether an item is S3's way of saying "folder", and the space has real ones. */
const isFolder = ({ disk }: Space, { id, size }: ItemRecord): boolean =>
  disk !== undefined && size === 0 && id.endsWith("/") && !pathProblem(id.slice(0, -1));

/** A named destination gets the depositor's items alone. Any other gets the properties file too. */
async function eachItem(
  run: RestorationRun,
  phase: Pass["phase"],
  task: (item: ItemRecord, io: IoContext) => Promise<void>,
): Promise<void> {
  const { catalogue } = run.context;
  const { id, items, bytes, listsProperties } = await snapshotFor(run);
  const { expires } = run.record;
  const total = { items: items + Number(expires && listsProperties), bytes };
  return eachFile(run.pass(phase, total), expires ? catalogue.items(id) : itemsOf(catalogue, id), task);
}

export async function fill(run: RestorationRun): Promise<void> {
  const space = await run.space();
  const { backend, disk } = space;
  if (!run.record.filling) {
    await requireEmpty(run.io, space, run.record.space.url);
    await run.save({ filling: true });
  }
  await callStore(run.io, async (options) => space.make?.(options));
  const refused = new Faults();
  const taken = new Faults();
  const damaged = new Faults();
  await eachItem(run, "restoring", async (item, io) => {
    const { id, size, metadata, headers } = item;
    const to = { backend, key: id };
    if (!space.keepsProperties && Object.keys(metadata).length > 0) {
      run.warn("A folder cannot hold the items' properties. They remain in the snapshot.");
    }
    try {
      if (isFolder(space, item)) return await disk?.makeFolder(id.slice(0, -1));
      const found = await statOf(io, to);
      if (found && !(await hasContent(io, to, found, item))) return taken.add(id, "It has other content.");
      const from = within(retrieved(run), item.path);
      if (!found)
        await copyObject(io, {
          from,
          to,
          size,
          digests: digestsOf(item),
          attributes: { metadata, headers },
        });
      await disk?.setModified(id, item.sources[0]?.modifiedAt ?? run.now);
    } catch (error) {
      if (isStorageError(error, "INVALID_KEY")) refused.add(id, error.message);
      else if (error instanceof Mismatch || isStorageError(error, "NOT_FOUND"))
        damaged.add(id, error.message);
      else throw error;
    }
  });
  damaged.check("DAMAGED", "These files changed in bridge storage after they were checked");
  taken.check(
    "DESTINATION_NOT_EMPTY",
    "Something else in the destination has these names, and was left as it is",
  );
  refused.check("ITEMS_REFUSED", "All else was copied, but the destination cannot hold these items");
}

export async function verifyDestination(run: RestorationRun): Promise<void> {
  const space = await run.space();
  const faults = new Faults();
  let altered: string | undefined;
  await eachItem(run, "verifying", async (item, io) => {
    if (isFolder(space, item)) return;
    const address = { backend: space.backend, key: item.id };
    const flaw = await flawOf(io, address, item);
    if (flaw) return faults.add(item.id, flaw);
    const object = space.keepsProperties && (await statOf(io, address));
    if (object && !hasProperties(object, item)) altered ??= item.id;
  });
  faults.check("DAMAGED", "The destination does not hold what was written. Remove these and restart");
  if (altered) run.warn(`The store did not keep the properties of some items, such as ${quoted(altered)}.`);
}

/** Removes the items that are still as they were restored, and then the space if nothing else is in it. */
export async function withdraw(run: RestorationRun): Promise<void> {
  const space = await run.space();
  const { backend } = space;
  const listing = await listAll(run.io, backend, { mayBeMissing: true });
  await eachItem(run, "clearing", async (item, io) => {
    if (!listing.has(item.id)) return;
    const address = { backend, key: item.id };
    await removeIfPreserved(io, address, async (object) => {
      const isAsWritten = !space.keepsProperties || hasProperties(object, item);
      return isAsWritten && hasContent(io, address, object, item);
    });
  });
  const left = (await listAll(run.io, backend, { mayBeMissing: true })).size;
  if (left > 0)
    return run.warn(`Items that were added or changed after the restore stay in the space: ${left}.`);
  if (run.record.expires) await callStore(run.io, async (options) => space.drop?.(options));
}

/** Discards the parts that an interrupted copy left in the destination. */
export async function abortCopies(run: RestorationRun): Promise<void> {
  const { backend } = await run.space();
  const ids = new Set<string>();
  for await (const { id } of run.context.catalogue.items(run.record.snapshotId)) ids.add(id);
  await abortUploads(run.io, { backend, key: "" }, ({ key }) => ids.has(key)).catch(
    tolerating("BUCKET_MISSING"),
  );
}
