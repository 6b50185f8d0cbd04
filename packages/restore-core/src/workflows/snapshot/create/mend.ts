// A node can lose files between being filled and the clean-up. The staged copy and the space are then still
// at hand, so the bag is mended from them before anything more is removed.

import { SnapshotError } from "../../../ports/snapshot/errors.js";
import type { Ground } from "../../../shared/removal/grounds.js";
import { NodePreservation } from "../nodes.js";
import { isLoss, stillPreserved } from "../proof.js";
import { giveUpRule } from "./clear.js";
import { isInDuraCloudsHands, unlockThroughDuraCloud } from "./duracloud.js";
import { releaseSpace, type SnapshotAttempt } from "./protection.js";
import { replicate } from "./replicate.js";

/** DuraCloud's emptying ends only with its lock, which cannot be had again, so its space is then left alone. */
async function stopExpiry(attempt: SnapshotAttempt): Promise<void> {
  if (!(await isInDuraCloudsHands(attempt))) return giveUpRule(attempt);
  await unlockThroughDuraCloud(attempt, { isPreserved: true });
  await releaseSpace(attempt);
  attempt.warn("A node had lost files, so DuraCloud's space was unlocked, and what is left in it stays.");
  await attempt.save({ clearSource: false });
}

/**
 * The ground that the snapshot is still preserved, after the nodes have been given what they have lost.
 * @throws {@link SnapshotError} `DAMAGED`, naming the files, if a bag cannot be made whole.
 */
export async function preservedOrMended(attempt: SnapshotAttempt): Promise<Ground> {
  const loss = await stillPreserved(attempt, attempt.record).catch((error) => {
    if (isLoss(error) && attempt.context.preservation instanceof NodePreservation) return error;
    throw error;
  });
  if (typeof loss === "string") return loss;
  await stopExpiry(attempt);
  try {
    await replicate(attempt);
    const ground = await stillPreserved(attempt, attempt.record);
    attempt.warn(`${loss.message} What the nodes had lost was copied to them again.`);
    return ground;
  } catch (cause) {
    if (!(cause instanceof SnapshotError || isLoss(cause))) throw cause;
    attempt.warn(`${loss.message} So nothing more was removed.`);
    throw new SnapshotError("DAMAGED", cause.message, { cause });
  }
}
