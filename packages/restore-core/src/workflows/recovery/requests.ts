import { RecoveryError } from "../../ports/recovery/errors.js";
import type {
  Decision,
  NewRecoveryRequest,
  Package,
  Pipeline,
  RecoveryRequest,
} from "../../ports/recovery/types.js";
import { catchUp } from "./catch-up.js";
import { closingUpdate } from "./closing.js";
import type { RecoveryContext } from "./context.js";
import { replicaOf } from "./copy-selector.js";
import { describeOrRecordWhy, needsNewDescription } from "./descriptions/describe.js";
import { requireUuid } from "./names.js";
import { alertMessages } from "./notifications.js";
import { type PackageUpdate, requestOf, updatePackage } from "./records.js";

const MAX_TEXT_LENGTH = 10_000;

export const isBag = ({ type }: Package): boolean => type === "AIP" || type === "AIC";

export function requireText(name: string, value: unknown): string {
  if (typeof value === "string" && value.length <= MAX_TEXT_LENGTH) return value;
  throw new RecoveryError(
    "INVALID_ARGUMENT",
    `The ${name} must be text of at most ${MAX_TEXT_LENGTH} characters.`,
  );
}

function requireDecision({ reason, admin }: Decision): Decision {
  const decision = {
    reason: requireText("reason", reason ?? "").trim(),
    admin: requireText("administrator", admin),
  };
  if (decision.reason) return decision;
  throw new RecoveryError("INVALID_ARGUMENT", "A decision needs a reason.");
}

function requireRecoverable(pkg: Package): void {
  if (!isBag(pkg))
    throw new RecoveryError("WRONG_TYPE", `A ${pkg.type} cannot be recovered, only an AIP or AIC.`);
  if (pkg.status === "DELETED")
    throw new RecoveryError("PACKAGE_DELETED", `The package ${pkg.uuid} was deleted.`);
}

export function requireNoneOpen({ openRequest }: Package): void {
  if (openRequest === undefined) return;
  throw new RecoveryError(
    "ALREADY_REQUESTED",
    `Recovery request ${openRequest} is still open for this package.`,
  );
}

export async function pipelineOf({ store }: RecoveryContext, uuid: unknown): Promise<Pipeline> {
  const wanted = uuid === null || uuid === undefined ? undefined : requireUuid(uuid);
  const found = (await store.listPipelines()).find((each) => each.uuid === wanted);
  if (found) return found;
  throw new RecoveryError(
    "UNKNOWN_PIPELINE",
    wanted ? `No pipeline has the UUID ${wanted}.` : "No pipeline was named.",
  );
}

export async function submit(context: RecoveryContext, asked: NewRecoveryRequest): Promise<RecoveryRequest> {
  const pkg = await catchUp(context, asked.package);
  requireRecoverable(pkg);
  const pipeline = (await pipelineOf(context, asked.pipeline)).uuid;
  const { userId, account } = asked;
  if (!Number.isSafeInteger(userId))
    throw new RecoveryError("INVALID_ARGUMENT", "The user id must be a whole number.");
  const reason = requireText("reason", asked.reason);
  const userEmail = requireText("email address", asked.userEmail);
  requireNoneOpen(pkg);

  const id = await context.store.newRequestId();
  const request: RecoveryRequest = {
    id,
    package: pkg.uuid,
    packageName: pkg.name,
    pipeline,
    reason,
    userId,
    userEmail,
    account,
    status: "pending",
    createdAt: context.runtime.now(),
    warnings: [],
  };
  const text = `Recovery request ${id}, for package ${pkg.uuid}, awaits a decision.`;
  const messages = await alertMessages(context, `request/${id}`, text);
  await updatePackage(context, pkg.uuid, (current): PackageUpdate => {
    requireRecoverable(current);
    requireNoneOpen(current);
    const events: PackageUpdate["events"] = [
      { type: "request", outcome: "success", detail: reason, request: id, agent: account },
    ];
    return { package: { status: "RECOVER_REQ", openRequest: id }, request, events, messages };
  });
  context.log.warn({ request: id, package: pkg.uuid }, "A recovery request awaits a decision.");
  return request;
}

export async function decide(
  context: RecoveryContext,
  id: number,
  status: "approved" | "rejected",
  given: Decision & { replica?: string },
): Promise<RecoveryRequest> {
  const { package: uuid } = await requestOf(context, id);
  const { reason, admin } = requireDecision(given);
  await catchUp(context, uuid);
  const { request } = await updatePackage(context, uuid, async (pkg) => {
    const pending = await requestOf(context, id);
    if (pending.status !== "pending") {
      const was = pending.status === "rejected" ? "rejected" : "approved";
      throw new RecoveryError("ALREADY_DECIDED", `Recovery request ${id} has already been ${was}.`);
    }
    const replica = given.replica === undefined ? undefined : replicaOf(pkg, given.replica).uuid;
    const request = { ...pending, status, decision: { reason, admin, replica, at: context.runtime.now() } };
    const type = status === "approved" ? "approval" : "rejection";
    const events: PackageUpdate["events"] = [
      { type, outcome: "success", detail: reason, request: id, agent: admin },
    ];
    return status === "approved"
      ? { request, events }
      : { ...(await closingUpdate(context, request)), events };
  });
  return request;
}

export async function markDeleted(context: RecoveryContext, uuid: string, given: Decision): Promise<void> {
  const { reason, admin } = requireDecision(given);
  await catchUp(context, uuid);
  await updatePackage(context, uuid, (pkg): PackageUpdate | undefined => {
    requireNoneOpen(pkg);
    if (pkg.status === "DELETED") return undefined;
    return {
      package: { status: "DELETED", ...needsNewDescription(pkg) },
      events: [{ type: "deaccession", outcome: "success", detail: reason, agent: admin }],
    };
  });
  await describeOrRecordWhy(context, uuid);
}
