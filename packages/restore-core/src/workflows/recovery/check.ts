import type { MeasuredFile } from "../../ports/recovery/store.js";
import type { FixityReport, Package, RecoveryRequest } from "../../ports/recovery/types.js";
import { BusyError } from "../../shared/state/lease.js";
import { carryOut } from "./carry-out.js";
import type { RecoveryContext } from "./context.js";
import { spotOf } from "./copies/spot.js";
import { examine, fixityOf, inventoryIn, summaryOf, uncheckable, verdict } from "./fixity.js";
import { otherUuidIn } from "./identity.js";
import { alertOf } from "./notifications.js";
import { type Amendment, amend, inventoryOf, packageOf } from "./records.js";
import { isBag } from "./requests.js";

interface Check {
  report: FixityReport;
  /** The files of an adopted package that has just passed for the first time. */
  learned?: MeasuredFile[];
}

async function checkStored(context: RecoveryContext, held: Package): Promise<Check> {
  if (!isBag(held)) return { report: verdict(null, "Unable to scan; package is not a bag (AIP or AIC)") };
  if (held.status === "DELETED") return { report: verdict(null, "Unable to scan; package was deleted") };
  const known = { package: held, inventory: await inventoryOf(context, held) };
  try {
    const copy = await examine(context, known, await spotOf(context, held, held.form));
    const report = fixityOf(known, copy);
    if (!report.success || known.inventory) return { report };
    const other = !copy.hasChecksum && otherUuidIn(copy.bag, held.uuid);
    return other
      ? { report: verdict(false, "Bag is another package", [other]) }
      : { report, learned: inventoryIn(copy) };
  } catch (error) {
    return { report: uncheckable(context, error) };
  }
}

async function recordOf(
  context: RecoveryContext,
  held: Package,
  { report, learned }: Check,
  agent?: string,
): Promise<Amendment> {
  const { success, message } = report;
  const outcome = success === null ? "warning" : success ? "success" : "failure";
  const isNews = success === false && held.lastCheck?.success !== false;
  const text = `Package ${held.uuid} has failed a fixity check: ${message}.`;
  return {
    package: success === null ? {} : { lastCheck: { at: context.runtime.now(), success, message } },
    events: [
      {
        type: "fixity check",
        outcome,
        detail: success ? "The stored copy is good." : summaryOf(report),
        agent,
      },
    ],
    documents: learned ? { inventory: learned } : {},
    messages: isNews ? await alertOf(context, `fixity/${held.uuid}/${held.revision}`, text) : [],
  };
}

async function lastApproval(
  { store }: RecoveryContext,
  { uuid }: Package,
): Promise<RecoveryRequest | undefined> {
  return (await store.listRequests({ package: uuid })).find(
    ({ status }) => status !== "pending" && status !== "rejected",
  );
}

/** Checks the stored copy and records the verdict. It never judges a copy that is half replaced. */
export async function checkFixity(
  context: RecoveryContext,
  uuid: string,
  agent?: string,
): Promise<FixityReport> {
  for (const found = await packageOf(context, uuid); ; ) {
    const approval = await lastApproval(context, found);
    try {
      if (approval) await carryOut(context, approval.id);
    } catch (error) {
      return error instanceof BusyError
        ? verdict(null, "Unable to scan; package is being recovered")
        : uncheckable(context, error);
    }
    const check = await checkStored(context, await packageOf(context, uuid));
    const recorded = await amend(context, uuid, async (held) =>
      (await lastApproval(context, held))?.id === approval?.id
        ? recordOf(context, held, check, agent)
        : undefined,
    );
    if (recorded) return check.report;
  }
}
