// Takes and gives back a space that is to be emptied: the properties file, the lock and the rule.

import { isStorageError } from "../../../ports/errors.js";
import type { SnapshotRecord } from "../../../ports/snapshot/records.js";
import type { SpaceGuard } from "../../../ports/snapshot/spaces.js";
import type { StoredObject } from "../../../ports/storage.js";
import { utf8 } from "../../../shared/bytes.js";
import { statOf } from "../../../shared/copy/reading.js";
import { callStore } from "../../../shared/watchdog.js";
import { formatSnapshotProperties } from "../formats/files.js";
import { PROPERTIES_FILE } from "../formats/layout.js";
import { describeText, type Listing, listAll } from "../objects.js";
import { hasContent, removeIfPreserved } from "../removal.js";
import type { Run } from "../run.js";

export type SnapshotRun = Run<SnapshotRecord>;

/** A change of rules waits for its turn at the bucket, and then for the change to show. */
const STALLS_PER_RULE = 10;

type Rule = keyof SnapshotRecord["rules"];

/** False if the store will not have it. It is on record first, so that no crash can leave it forgotten. */
async function impose(
  run: SnapshotRun,
  rule: Rule,
  ask: (guard: SpaceGuard, options: { signal: AbortSignal }) => Promise<boolean>,
): Promise<boolean> {
  const { guard } = await run.space();
  if (!guard) return false;
  const { rules } = run.record;
  await run.save({ rules: { ...rules, [rule]: true } });
  const taken = await callStore(run.io, (options) => ask(guard, options), STALLS_PER_RULE);
  await run.save(taken ? {} : { rules });
  return taken;
}

export async function lift(run: SnapshotRun, rule: Rule): Promise<void> {
  const { guard } = await run.space();
  if (!guard || !run.record.rules[rule]) return;
  const call = rule === "lock" ? "unlock" : "stopExpiring";
  await callStore(run.io, (options) => guard[call](run.record.id, options), STALLS_PER_RULE);
}

export const startExpiry = (run: SnapshotRun): Promise<boolean> =>
  impose(run, "expiry", (guard, options) => guard.expire(run.record.id, options));

/** False if the store refused. A depositor's file of that name is left alone, even where conditions are ignored. */
async function offerProperties(run: SnapshotRun): Promise<boolean> {
  const { backend } = await run.space();
  const found = await statOf(run.io, { backend, key: PROPERTIES_FILE });
  if (found && !(await isOurs(run, found))) return true;
  const bytes = utf8(formatSnapshotProperties(run.record));
  try {
    await callStore(run.io, (options) =>
      backend.write(PROPERTIES_FILE, bytes, { ...options, ifAbsent: true }),
    );
  } catch (error) {
    if (!isStorageError(error, "DENIED", "CHANGED", "INVALID_KEY")) throw error;
    return error.code !== "DENIED";
  }
  return true;
}

export async function lockSpace(run: SnapshotRun, { removals }: { removals: boolean }): Promise<boolean> {
  const taken = await impose(run, "lock", (guard, options) =>
    guard.lock(run.record.id, { ...options, removals }),
  );
  // An earlier, stricter lock must not stand in our own way.
  if (!taken) await lift(run, "lock");
  return taken && isLocked(run);
}

/** Some stores take a policy and do not enforce it, so only a write that is refused counts as a lock. */
export async function isLocked(run: SnapshotRun): Promise<boolean> {
  return run.record.rules.lock && !(await offerProperties(run));
}

export async function holdSpace(run: SnapshotRun): Promise<void> {
  await run.save({ touched: true });
  await offerProperties(run);
  await run.save({ locked: await lockSpace(run, { removals: false }) });
}

async function isOurs(run: SnapshotRun, object: StoredObject | undefined): Promise<boolean> {
  const { backend } = await run.space();
  const file = await describeText(run.io, PROPERTIES_FILE, formatSnapshotProperties(run.record));
  return object !== undefined && hasContent(run.io, { backend, key: PROPERTIES_FILE }, object, file);
}

/** The depositor's objects: all but the properties file that this snapshot wrote. */
export async function listSpace(run: SnapshotRun): Promise<Listing> {
  const { backend } = await run.space();
  const listing = await listAll(run.io, backend);
  if (!listing.has(PROPERTIES_FILE)) return listing;
  const object = await statOf(run.io, { backend, key: PROPERTIES_FILE });
  if (await isOurs(run, object)) listing.delete(PROPERTIES_FILE);
  return listing;
}

/** Takes away all that this snapshot put in the space. The rule goes first: it is safe only under the lock. */
export async function undoHold(run: SnapshotRun): Promise<void> {
  const { backend } = await run.space();
  try {
    await lift(run, "expiry");
    await lift(run, "lock");
    await removeIfPreserved(run.io, { backend, key: PROPERTIES_FILE }, (object) => isOurs(run, object));
  } catch (error) {
    if (!isStorageError(error, "BUCKET_MISSING")) throw error;
  }
}

export async function releaseSpace(run: SnapshotRun): Promise<void> {
  if (!run.record.touched) return;
  await undoHold(run);
  await run.save({ touched: false, locked: false, rules: { lock: false, expiry: false } });
}
