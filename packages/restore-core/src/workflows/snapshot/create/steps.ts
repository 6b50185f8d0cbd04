import { isStorageError } from "../../../ports/errors.js";
import type { SnapshotRecord } from "../../../ports/snapshot/records.js";
import type { SnapshotStatus } from "../../../ports/snapshot/types.js";
import { Mismatch } from "../../../shared/copy/mismatch.js";
import { discardDirectory } from "../context.js";
import { metadataPath, stagingPath } from "../formats/layout.js";
import { snapshotComplete, snapshotPreserved, snapshotStaged } from "../notices.js";
import { copyProven, flawOf } from "../objects.js";
import type { Next } from "../run.js";
import { isStillPreserved } from "../still-preserved.js";
import { clearSpace } from "./clear.js";
import { holdSpace, isLocked, releaseSpace, type SnapshotRun } from "./hold.js";
import { Transfer } from "./transfer.js";

const UNLOCKED =
  "The store cannot make this space read-only. Changes to it are looked for, and what has changed is not removed.";

/** What changes when preservation is confirmed. */
export function preserved(
  record: SnapshotRecord,
  ids: readonly string[],
  now: number,
): Partial<SnapshotRecord> {
  return {
    status: "CLEANING_UP",
    preservedAt: now,
    alternateIds: [...new Set([...record.alternateIds, ...ids])],
  };
}

async function transfer(run: SnapshotRun): Promise<Next> {
  const { clearSource } = run.record;
  if (clearSource) await holdSpace(run);
  const staged = await new Transfer(run).perform();
  // A new policy takes a moment to take effect.
  const locked = clearSource && (await isLocked(run));
  if (clearSource && !locked) run.warn(UNLOCKED);
  return run.advance(
    { ...staged, locked, status: "REPLICATING_TO_STORAGE", handedOver: false },
    snapshotStaged,
  );
}

async function awaitPreservation(run: SnapshotRun): Promise<Next> {
  const { preservation } = run.context;
  const { id, handedOver } = run.record;
  if (!handedOver) await preservation.storeSnapshot(id, stagingPath(id), run.call);
  const answer = await preservation.snapshotStatus(id, run.call);
  if (answer.status === "preserved") {
    return run.advance(preserved(run.record, answer.alternateIds, run.now), snapshotPreserved);
  }
  await run.save({ handedOver: true });
  return run.poll();
}

async function keepMetadata(run: SnapshotRun): Promise<void> {
  const { backend } = run.context.bridge;
  const { id, files } = run.record;
  for (const file of files) {
    const to = { backend, key: metadataPath(id) + file.path };
    if (!(await flawOf(run.io, to, file))) continue;
    await copyProven(run.io, { backend, key: stagingPath(id) + file.path }, to, file).catch((error) => {
      // An outside system may have moved or rewritten it, and the catalogue says the same.
      if (!(error instanceof Mismatch) && !isStorageError(error, "NOT_FOUND")) throw error;
      run.warn(`${file.path} was no longer in bridge storage as it was written, so no copy is kept there.`);
    });
  }
}

async function clearStaging(run: SnapshotRun): Promise<void> {
  if (run.record.stagingCleared) return;
  await keepMetadata(run);
  await discardDirectory(run.context, run.io, stagingPath(run.record.id));
  await run.save({ stagingCleared: true });
}

async function cleanUp(run: SnapshotRun): Promise<Next> {
  if (await isStillPreserved(run)) {
    await clearStaging(run);
    if (run.record.touched && !(await clearSpace(run))) return run.poll();
  }
  await releaseSpace(run);
  return run.advance({ status: "SNAPSHOT_COMPLETE", endDate: run.now, holdsSpace: false }, snapshotComplete);
}

/** Whoever is to put the cause right needs the space unlocked. */
async function giveBack(run: SnapshotRun): Promise<Next> {
  await releaseSpace(run);
  return "rest";
}

async function undo(run: SnapshotRun): Promise<Next> {
  const { id, files } = run.record;
  await releaseSpace(run);
  await discardDirectory(run.context, run.io, stagingPath(id));
  if (files.length > 0) await run.context.preservation.discard?.(id, run.call);
  await run.changeItems({ drop: "all" });
  await run.save({ holdsSpace: false });
  return "rest";
}

/** What there is to do in each status. Each step may be repeated from its start. */
export const SNAPSHOT_STEPS: Record<SnapshotStatus, (run: SnapshotRun) => Promise<Next>> = {
  INITIALIZED: (run) => run.advance({ status: "TRANSFERRING_FROM_DURACLOUD" }),
  TRANSFERRING_FROM_DURACLOUD: transfer,
  REPLICATING_TO_STORAGE: awaitPreservation,
  CLEANING_UP: cleanUp,
  SNAPSHOT_COMPLETE: async () => "rest",
  FAILED_TO_TRANSFER_FROM_DURACLOUD: giveBack,
  ERROR: giveBack,
  CANCELLED: undo,
};
