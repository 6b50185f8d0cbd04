import type { RecoveryRequest } from "../../ports/recovery/types.js";
import type { RecoveryContext } from "./context.js";
import { decisionMessages } from "./notifications.js";
import type { NewEvent, PackageUpdate } from "./records.js";

/** The update that closes a request: the package accepts requests again, and one notification is queued. */
export async function closingUpdate(
  context: RecoveryContext,
  request: RecoveryRequest,
): Promise<PackageUpdate & { request: RecoveryRequest }> {
  const { closedAt = context.runtime.now() } = request;
  return {
    package: { status: "UPLOADED", openRequest: undefined },
    request: { ...request, step: undefined, ending: undefined, closedAt },
    messages: await decisionMessages(context, request),
    documents: { plan: undefined, before: undefined },
  };
}

/** Closes a request that was carried out, with the event that says how it ended. */
export async function endingUpdate(
  context: RecoveryContext,
  request: RecoveryRequest,
): Promise<PackageUpdate> {
  const { id, status, failure = "" } = request;
  const event: NewEvent =
    status === "recovered"
      ? { type: "recovery", outcome: "success", detail: "The package was recovered.", request: id }
      : { type: "recovery", outcome: "failure", detail: failure, request: id };
  return { ...(await closingUpdate(context, request)), events: [event] };
}
