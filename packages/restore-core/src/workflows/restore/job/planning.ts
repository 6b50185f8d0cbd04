import type { PartLimits } from "@bagback/bagit-stream";
import type { Spool } from "../../../shared/state/spool.js";
import type { RestoreContext } from "../context.js";
import { auditDamage } from "../copies/audit.js";
import { badCopiesIn, FileCold, FileDamaged, type Ledger, requireProvable } from "../copies/choice.js";
import { readProven } from "../copies/prove.js";
import type { StoredFile } from "../copies/stored-file.js";
import { type Candidate, locate } from "../copies/thaw.js";
import { Plan } from "../plan/plan.js";
import { activeFiles, type Subject } from "../subject.js";

export async function* candidatesOf(subject: Subject, ledger: Ledger): AsyncGenerator<Candidate> {
  for await (const file of activeFiles(subject)) yield { file, ledger };
}

/** Makes and saves a plan. Throws `FileCold` if a thaw must come first, and `DamageError`. */
export async function makePlan(
  context: RestoreContext,
  subject: Subject,
  { spool, limits, ledger }: { spool: Spool; limits: PartLimits; ledger: Ledger },
): Promise<Plan> {
  let probed = false;
  // An object is cold as a whole, so one file shows whether a plan and an upload would be premature.
  async function probe(file: StoredFile): Promise<void> {
    probed = true;
    const { source, object } = await locate(context, { file, ledger });
    if (object.temperature !== "warm") throw new FileCold(file, [source]);
  }

  context.meter.begin("planning", subject.totals);
  try {
    const draft = await subject.plan({
      spool,
      limits,
      partBytes: context.partBytes,
      inspect: (file) => (probed ? requireProvable(file) : probe(file)),
      read: (file) => readProven(context, file, ledger),
    });
    await spool.flush();
    return await Plan.save(spool, { ...draft, badCopies: badCopiesIn(ledger.faults) });
  } catch (error) {
    await Promise.allSettled([spool.flush()]);
    if (!(error instanceof FileDamaged)) throw error;
    throw await auditDamage(context, error.file, candidatesOf(subject, ledger));
  }
}
