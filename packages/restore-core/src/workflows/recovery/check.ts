import type { MeasuredFile } from "../../ports/recovery/store.js";
import type { FixityReport, Package, RecoveryRequest } from "../../ports/recovery/types.js";
import { BusyError } from "../../shared/state/lease.js";
import { carryOut } from "./carry-out.js";
import type { RecoveryContext } from "./context.js";
import { resolveAddress } from "./copies/address.js";
import { checkCopy, fixityOf, fixityReport, inventoryIn, summaryOf, unreadableReport } from "./fixity.js";
import { otherUuidIn } from "./identity.js";
import { alertMessages } from "./notifications.js";
import { inventoryOf, type PackageUpdate, packageOf, updatePackage } from "./records.js";
import { isBag } from "./requests.js";

interface CheckResult {
  report: FixityReport;
  /** The files of an adopted package that has just passed for the first time. */
  newInventory?: MeasuredFile[];
}

async function checkStored(context: RecoveryContext, pkg: Package): Promise<CheckResult> {
  if (!isBag(pkg)) return { report: fixityReport(null, "Unable to scan; package is not a bag (AIP or AIC)") };
  if (pkg.status === "DELETED") return { report: fixityReport(null, "Unable to scan; package was deleted") };
  const known = { package: pkg, inventory: await inventoryOf(context, pkg) };
  try {
    const copy = await checkCopy(context, known, await resolveAddress(context, pkg, pkg.form));
    const report = fixityOf(known, copy);
    if (!report.success || known.inventory) return { report };
    const other = !copy.hasChecksum && otherUuidIn(copy.bag, pkg.uuid);
    return other
      ? { report: fixityReport(false, "Bag is another package", [other]) }
      : { report, newInventory: inventoryIn(copy) };
  } catch (error) {
    return { report: unreadableReport(context, error) };
  }
}

async function recordOf(
  context: RecoveryContext,
  pkg: Package,
  { report, newInventory }: CheckResult,
  agent?: string,
): Promise<PackageUpdate> {
  const { success, message } = report;
  const outcome = success === null ? "warning" : success ? "success" : "failure";
  const isNewFailure = success === false && pkg.lastCheck?.success !== false;
  const text = `Package ${pkg.uuid} has failed a fixity check: ${message}.`;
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
    documents: newInventory ? { inventory: newInventory } : {},
    messages: isNewFailure ? await alertMessages(context, `fixity/${pkg.uuid}/${pkg.revision}`, text) : [],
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
        ? fixityReport(null, "Unable to scan; package is being recovered")
        : unreadableReport(context, error);
    }
    const check = await checkStored(context, await packageOf(context, uuid));
    if (context.readOnly) {
      context.log.warn({}, "The archive is read-only, so the result of this check is not recorded.");
      return check.report;
    }
    const recorded = await updatePackage(context, uuid, async (pkg) =>
      (await lastApproval(context, pkg))?.id === approval?.id
        ? recordOf(context, pkg, check, agent)
        : undefined,
    );
    if (recorded) return check.report;
  }
}
