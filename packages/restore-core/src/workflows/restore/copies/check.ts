import { StorageError } from "../../../ports/errors.js";
import type { DamagedFile } from "../../../ports/restore-results.js";
import { forEach } from "../../../shared/concurrency.js";
import { FileColdError, FileDamagedError } from "../../../shared/replicas/choice.js";
import type { FileToCheck } from "../../../shared/replicas/locate.js";
import { prove } from "../../../shared/replicas/prove.js";
import { byPath } from "../../../shared/text.js";
import { isSmall } from "../capacity.js";
import type { RestoreContext } from "../context.js";
import { DamageError } from "../errors.js";

/** What reading one file showed. */
export type CheckResult = "good" | FileDamagedError | FileColdError | StorageError;

/** Reads and proves a file without bookkeeping it. */
export async function checkFile(
  context: RestoreContext,
  { file, faultLog }: FileToCheck,
): Promise<CheckResult> {
  const { capacity, signal } = context;
  const inSlot = isSmall(capacity, file) ? capacity.inReadSlot : capacity.inPartSlot;
  try {
    await inSlot(signal, () => prove(context, file, faultLog));
    return "good";
  } catch (error) {
    if (error instanceof FileDamagedError || error instanceof FileColdError || error instanceof StorageError)
      return error;
    throw error;
  }
}

/**
 * Once one file is known to be damaged, reads the rest, so that staff learn of all at once.
 * If that is cut short, the error names what was found until then.
 */
export async function findAllDamage(
  context: RestoreContext,
  first: DamagedFile,
  candidates: AsyncIterable<FileToCheck>,
): Promise<DamageError> {
  const damaged = new Map([[first.path, first]]);
  let complete = true;
  context.meter.begin("checking");
  try {
    await forEach(
      candidates,
      { width: context.capacity.reads, signal: context.signal },
      async (candidate, signal) => {
        if (candidate.file.path === first.path) return;
        const finding = await checkFile({ ...context, signal }, candidate);
        if (finding instanceof FileDamagedError) damaged.set(finding.file.path, finding.file);
        else if (finding !== "good") complete = false;
        context.meter.add(candidate.file.size, 1);
      },
    );
  } catch (error) {
    context.log.warn({ err: error }, "The search for other damaged files was cut short.");
    complete = false;
  }
  return new DamageError([...damaged.values()].sort(byPath), complete);
}
