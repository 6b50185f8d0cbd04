// The ground for removing a copy of a snapshot from a space or from bridge storage: that the snapshot is
// still preserved. Get it anew before each removal, since days may have passed.

import { isStorageError } from "../../ports/errors.js";
import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { JobRecord, ProvenFile, SnapshotRecord } from "../../ports/snapshot/records.js";
import { type Ground, RemovalRefusedError, wasOrdered } from "../../shared/removal/grounds.js";
import { quoted } from "../../shared/text.js";
import type { JobAttempt } from "./attempt.js";
import { copiesOf, filesOf, listBag, type NodeCopy } from "./bag/node-bag.js";
import { NodePreservation } from "./nodes.js";
import { beginReadBack, copySurvives, filesSurvive, lastReadBack } from "./read-back.js";
import { isPreserved } from "./statuses.js";

type Attempt = JobAttempt<JobRecord>;

const NO_NODE = "There is no node.";

/** Another system's copies cannot be read, so its report that they are safe is a standing order. */
async function standingOrder({ context, call }: Attempt, snapshot: SnapshotRecord): Promise<Ground> {
  const { preservation } = context;
  if (snapshot.onNodes)
    throw new RemovalRefusedError("The snapshot was preserved on nodes that the settings no longer use.");
  const isReported =
    isPreserved(snapshot) &&
    (preservation.callsBack || (await askPreservation({ context, call }, snapshot.id)));
  const system = "the preservation system";
  return wasOrdered(isReported ? { givenBy: system, approvedBy: system } : undefined);
}

async function askPreservation({ context, call }: Pick<Attempt, "context" | "call">, id: string) {
  try {
    return (await context.preservation.snapshotStatus(id, call)).status === "preserved";
  } catch (cause) {
    if (!(cause instanceof SnapshotError && cause.code === "DAMAGED")) throw cause;
    throw new RemovalRefusedError(cause.message, { cause });
  }
}

/** The owner of a node may remove the bag from it, so a copy of an archive cannot count on that bag. */
async function requireOurs({ context, io }: Attempt, { backend }: NodeCopy): Promise<void> {
  const objection = await context.ownership.objectionToRemoval(backend, { signal: io.signal });
  if (objection) throw new RemovalRefusedError(objection);
}

/**
 * Every node is ours and lists the whole bag, and one of them has been read and matched. A node is read
 * as well if it has changed since this job read it. A cold one proves nothing, but stands in no other's way.
 */
export async function stillPreserved(attempt: Attempt, snapshot: SnapshotRecord): Promise<Ground> {
  const { context, io } = attempt;
  if (!(context.preservation instanceof NodePreservation)) return standingOrder(attempt, snapshot);
  const copies = copiesOf(context.nodes, snapshot.id);
  for (const copy of copies) await requireOurs(attempt, copy);
  await askPreservation(attempt, snapshot.id);
  let ground: Ground | undefined;
  let cold = new RemovalRefusedError(NO_NODE);
  for (const copy of copies) {
    const listing = await listBag(io, copy);
    const [last, now] = [lastReadBack(attempt, copy), await beginReadBack(io, listing)];
    const isUnchanged = last?.listing === now.listing;
    for await (const { path, size } of isUnchanged ? [] : filesOf(context.catalogue, snapshot)) {
      if (listing.get(path)?.size !== size)
        throw new RemovalRefusedError(`The node ${copy.node} has lost ${quoted(path)}.`);
    }
    if (ground && (isUnchanged || !last)) continue;
    try {
      ground = await copySurvives(attempt, copy, filesOf(context.catalogue, snapshot), now);
    } catch (error) {
      if (!(error instanceof RemovalRefusedError && isStorageError(error.cause, "COLD"))) throw error;
      cold = error;
    }
  }
  if (ground) return ground;
  throw cold;
}

/** Some node of ours has good copies of those of the snapshot's files that are at these paths. */
export async function filesStillPreserved(
  attempt: Attempt,
  snapshot: SnapshotRecord,
  isWanted: (path: string) => boolean,
): Promise<Ground> {
  const { context, io } = attempt;
  if (!(context.preservation instanceof NodePreservation)) return standingOrder(attempt, snapshot);
  async function* files(): AsyncGenerator<ProvenFile> {
    for await (const file of filesOf(context.catalogue, snapshot)) if (isWanted(file.path)) yield file;
  }
  let failure: unknown;
  for (const copy of copiesOf(context.nodes, snapshot.id)) {
    try {
      await requireOurs(attempt, copy);
      return await filesSurvive(io, copy, files());
    } catch (error) {
      // A node that did not answer may have them, so its error is preferred: that has the step tried again.
      if (!failure || !(error instanceof RemovalRefusedError)) failure = error;
    }
  }
  throw failure;
}
