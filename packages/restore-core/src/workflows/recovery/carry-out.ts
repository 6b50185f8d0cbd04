// Carries out an approved recovery. It checks the supplied copy once. Then, for the main copy and each
// replica in turn, it backs up, replaces and records, or rolls back. Each step is saved before the next.

import { isPassing, isStorageError, messageOf, RegistryError } from "../../ports/errors.js";
import { isRecoveryError } from "../../ports/recovery/errors.js";
import type { Package, RecoveryRequest, RecoveryStep } from "../../ports/recovery/types.js";
import { BusyError } from "../../shared/state/lease.js";
import { tryStep } from "../../shared/steps/step.js";
import { type LockedContext, type RecoveryContext, withPackageLock } from "./context.js";
import { type NewEvent, type PackageUpdate, packageOf, requestOf, updatePackage } from "./records.js";
import { closingUpdate } from "./requests.js";
import { RecoverySteps, type StepProgress } from "./steps.js";

/** With `failure`, the copy that the step worked on could not be replaced. */
type StepOutcome = StepProgress & { failure?: string };

const failed = (type: NewEvent["type"], detail: string): NewEvent => ({ type, outcome: "failure", detail });

/** Decides what follows a failed step. If this throws, the step stays on record and is tried again later. */
async function handleStepError(
  steps: RecoverySteps,
  step: RecoveryStep | undefined,
  error: unknown,
): Promise<StepOutcome> {
  // Trouble with the database says nothing about the package.
  if (error instanceof RegistryError) throw error;
  const cause = messageOf(error);
  switch (step?.name) {
    case undefined:
      return { failure: cause, events: [failed("validation", cause)] };
    case "backing-up": {
      const remark = await steps.discardBackup().then(
        () => "",
        () => " Part of a backup may remain; do not rely on it.",
      );
      const failure = `It could not be backed up, so it was left alone. ${cause}${remark}`;
      return { failure, events: [failed("backup", cause + remark)] };
    }
    case "replacing":
      return { step: { ...step, name: "rolling-back", cause }, events: [failed("replacement", cause)] };
    case "recording": {
      if (isPassing(error)) throw error;
      const detail = `The pointer file could not be updated. ${cause}`;
      if (await steps.outdatesPointer()) {
        return {
          step: { ...step, name: "rolling-back", cause: detail },
          events: [failed("metadata modification", cause)],
        };
      }
      return steps.withNewRecord({ events: [{ type: "metadata modification", outcome: "warning", detail }] });
    }
    case "rolling-back": {
      // If the backup is gone, retrying cannot help. Closing the request allows a new one to be made.
      const isPermanent =
        isRecoveryError(error, "NOT_RECOVERED") || isStorageError(error, "NOT_FOUND", "COLD");
      if (!isPermanent) throw error;
      const failure = `${step.cause} It could not be put back either, and may be a mix of old and new. ${cause}`;
      return { failure, events: [failed("rollback", cause)] };
    }
  }
}

async function runStep(steps: RecoverySteps, step: RecoveryStep | undefined): Promise<StepOutcome> {
  switch (step?.name) {
    case undefined:
      return steps.check();
    case "backing-up":
      return steps.backUp();
    case "replacing":
      return steps.replace();
    case "recording":
      return steps.withNewRecord(await steps.updatePointer());
    case "rolling-back":
      return { ...(await steps.rollBack()), failure: `${step.cause} It was put back as it was.` };
  }
}

/** The records after a step: on to the next step, on to the next replica, or closed. */
async function updateAfterStep(
  context: LockedContext,
  pkg: Package,
  before: RecoveryRequest,
  outcome: StepOutcome,
): Promise<PackageUpdate> {
  const { failure, events = [] } = outcome;
  const copy = before.step?.copy ?? 0;
  const mainCopyFailed = failure !== undefined && copy === 0;
  const warnings = [
    ...before.warnings,
    ...events.filter((event) => event.outcome === "warning").map(({ detail }) => detail),
    ...(failure && !mainCopyFailed
      ? [`Replica ${pkg.replicas[copy - 1]?.uuid} was not repaired. ${failure}`]
      : []),
  ];
  const nextReplica =
    !mainCopyFailed && copy < pkg.replicas.length
      ? ({ name: "backing-up", copy: copy + 1 } as const)
      : undefined;
  const request = { ...before, ...outcome.request, warnings, step: outcome.step ?? nextReplica };
  const stamped = (all: NewEvent[]): NewEvent[] => all.map((event) => ({ ...event, request: request.id }));
  if (request.step)
    return { package: outcome.package, documents: outcome.documents, request, events: stamped(events) };

  const closed = await closingUpdate(
    context,
    mainCopyFailed ? { ...request, status: "failed", failure } : { ...request, status: "recovered" },
  );
  const last: NewEvent = mainCopyFailed
    ? failed("recovery", failure)
    : { type: "recovery", outcome: "success", detail: "The package was recovered." };
  return {
    ...closed,
    package: { ...outcome.package, ...closed.package },
    documents: { ...outcome.documents, plan: undefined, before: undefined },
    events: stamped([...events, last]),
  };
}

async function advance(context: LockedContext, request: RecoveryRequest): Promise<void> {
  const steps = new RecoverySteps(context, await packageOf(context, request.package), request);
  const outcome = await tryStep(
    context.signal,
    () => runStep(steps, request.step),
    (error) => handleStepError(steps, request.step, error),
  );
  await context.confirm();
  await updatePackage(context, request.package, async (pkg) => {
    const isOurs = JSON.stringify(await requestOf(context, request.id)) === JSON.stringify(request);
    if (!isOurs) throw new BusyError("Another process has taken this over.");
    return updateAfterStep(context, pkg, request, outcome);
  });
}

/**
 * Takes an approved request to its end, from whichever step is on record, and returns any other unchanged.
 * If this throws, the request is still approved, and a later call carries on.
 */
export async function carryOut(context: RecoveryContext, id: number): Promise<RecoveryRequest> {
  const found = await requestOf(context, id);
  if (found.status !== "approved") return found;
  return withPackageLock(context, found.package, async (locked) => {
    for (;;) {
      const request = await requestOf(locked, id);
      if (request.status !== "approved") return request;
      await advance(locked, request);
    }
  });
}
