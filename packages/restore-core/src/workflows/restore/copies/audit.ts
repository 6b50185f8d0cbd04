import { StorageError } from "../../../ports/errors.js";
import type { DamagedFile } from "../../../ports/restore-results.js";
import { forEach } from "../../../shared/concurrency.js";
import { byPath } from "../../../shared/text.js";
import type { RestoreContext } from "../context.js";
import { DamageError } from "../errors.js";
import { FileCold, FileDamaged } from "./choice.js";
import { isSmall, prove } from "./prove.js";
import type { Candidate } from "./thaw.js";

/** What reading one file showed. */
export type Finding = "good" | FileDamaged | FileCold | StorageError;

/** Reads and proves a file without keeping it. */
export async function examine(context: RestoreContext, { file, ledger }: Candidate): Promise<Finding> {
  const { capacity, signal } = context;
  const inSlot = isSmall(context, file) ? capacity.inReadSlot : capacity.inPartSlot;
  try {
    await inSlot(signal, () => prove(context, file, ledger));
    return "good";
  } catch (error) {
    if (error instanceof FileDamaged || error instanceof FileCold || error instanceof StorageError)
      return error;
    throw error;
  }
}

/**
 * Once one file is known to be damaged, reads the rest, so that staff learn of all at once.
 * If that is cut short, the error names what was found until then.
 */
export async function auditDamage(
  context: RestoreContext,
  first: DamagedFile,
  candidates: AsyncIterable<Candidate>,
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
        const finding = await examine({ ...context, signal }, candidate);
        if (finding instanceof FileDamaged) damaged.set(finding.file.path, finding.file);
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
