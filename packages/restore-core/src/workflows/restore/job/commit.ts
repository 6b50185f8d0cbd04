import type { Digests } from "@bagback/bagit-stream";
import { isStorageError, type StorageError, tolerating } from "../../../ports/errors.js";
import type { RestoreResult } from "../../../ports/restore-results.js";
import type { StorageBackend } from "../../../ports/storage.js";
import { PLAN_STAMP } from "../../../shared/delivery-stamp.js";
import { WrongSizeError } from "../../../shared/port-rules.js";
import { badCopiesIn } from "../../../shared/replicas/choice.js";
import { StaleWorkError } from "../../../shared/state/spool.js";
import { callStore, commitAllowance, type RetryOptions } from "../../../shared/watchdog.js";
import { pickDigest } from "../fill/checkpoints.js";
import type { UploadTarget } from "../fill/run-writer.js";
import type { Run } from "../plan/plan.js";
import type { WorkRecord } from "./job.js";

/** What the plan and the finished runs say about the result. */
export async function summarize({
  plan,
  checkpoints,
}: UploadTarget): Promise<Pick<RestoreResult, "size" | "files" | "digests" | "warnings" | "badCopies">> {
  const { size, files, warnings, runs, algorithms, bag } = plan.outline;
  const found = [
    ...plan.outline.badCopies,
    ...runs.flatMap((run) => badCopiesIn(checkpoints.of(run).faults)),
  ];
  const badCopies = [...new Map(found.map((copy) => [`${copy.path}\0${copy.url}`, copy])).values()];
  if (bag) return { size, files, warnings, badCopies };
  const [joined] = await checkpoints.digestsOf(runs[0] as Run);
  const digests: Digests = {};
  for (const algorithm of algorithms) digests[algorithm] = pickDigest(algorithms, joined ?? "", algorithm);
  return { size, files, digests, warnings, badCopies };
}

/** Completes the upload from the recorded receipts alone. Gives the store's refusal of a part, if there is one. */
export async function complete(retry: RetryOptions, target: UploadTarget): Promise<StorageError | undefined> {
  const { plan, checkpoints, uploads, upload } = target;
  const { runs, size } = plan.outline;
  const receipts = runs.flatMap((run) => checkpoints.of(run).receipts);
  const allowance = commitAllowance(size);
  try {
    await callStore(retry, (options) => uploads.complete(upload, receipts, { ...options, size }), allowance);
    return undefined;
  } catch (error) {
    if (isStorageError(error, "INVALID_PART")) return error;
    throw error;
  }
}

/** Resets the checkpoints of runs in which a part was overwritten, as by a worker that had lost its lease. */
export async function resetOverwritten(
  retry: RetryOptions,
  target: UploadTarget,
  refusal: StorageError,
): Promise<number[]> {
  const { plan, checkpoints, uploads, upload } = target;
  const stored = await callStore(retry, (options) => uploads.listParts(upload, options), 4);
  const tags = new Map(stored.map(({ number, tag }) => [number, tag]));
  const spoiled = plan.outline.runs.filter((run) =>
    checkpoints.of(run).receipts.some(({ number, tag }) => tags.get(number) !== tag),
  );
  if (spoiled.length === 0)
    throw new StaleWorkError(`The store refuses a part, and does not show which. ${refusal.message}`);
  for (const run of spoiled) await checkpoints.reset(run);
  return spoiled.map((run) => run.index);
}

/**
 * Whether the commit went through although its reply never came, and its result is still at the key.
 * If the store published another size than was sent, that object is removed and this throws.
 */
export async function wasPublished(
  retry: RetryOptions,
  destination: StorageBackend,
  work: WorkRecord,
): Promise<boolean> {
  const { key, result } = work;
  const object = await callStore(retry, (options) => destination.stat(key, options)).catch(
    tolerating("DENIED", "BUCKET_MISSING"),
  );
  const isOurs = object?.metadata[PLAN_STAMP] === work.planId && !object?.edited;
  if (!isOurs || !object || !result || object.size === result.size) return isOurs;
  await callStore(retry, (options) =>
    destination.remove(key, { ...options, ifVersion: object.version }),
  ).catch(tolerating("DENIED", "CHANGED"));
  throw new WrongSizeError(destination.url(key), result.size, object.size);
}
