// The tasks of DuraCloud's snapshot storage provider. Its bridge calls four of them to clear and to unlock a
// space. Here the workers do that when it is due, so those four cannot make anything happen early.
import type { SnapshotClient } from "@bagback/restore-core/snapshot";
import { z } from "zod";
import { Refusal } from "../../frame/refusal.js";
import { id, optional, store, text, whole } from "./fields.js";
import { type Operation, operation } from "./operation.js";
import * as restore from "./restore.js";
import * as snapshot from "./snapshot.js";
import { Restore, textOf } from "./wire.js";

const Space = z.object({ ...store, spaceId: id });

type SpaceJobs = Awaited<ReturnType<SnapshotClient["attend"]>>;

/** The space's latest job of a kind, which must be in one of the statuses that are `due`. */
function requireDue<Job extends { status: string }>(
  kind: string,
  job: Job | undefined,
  due: Job["status"][],
): Job {
  if (!job) throw new Refusal(404, `The space has no ${kind}.`);
  if (due.includes(job.status)) return job;
  throw new Refusal(409, `The space's ${kind} is ${job.status}, and this task needs ${due.join(" or ")}.`);
}

/** A task calls the page `pageNumber`. */
const paged = (route: Operation): Operation => ({
  ...route,
  input: route.input.omit({ page: true }).extend({ pageNumber: optional(whole) }),
  answer: (client, { pageNumber, ...input }, options) =>
    route.answer(client, { ...input, page: pageNumber }, options),
});

/** A task that looks at a space's latest jobs, and answers with a sentence. */
const aboutSpace = (
  summary: string,
  say: (
    jobs: SpaceJobs,
    client: SnapshotClient,
    options: { signal: AbortSignal },
  ) => string | Promise<string>,
): Operation =>
  operation({
    summary,
    input: Space,
    reply: z.object({ result: z.string() }),
    answer: async (client, space, options) => ({
      result: await say(await client.attend(space), client, options),
    }),
  });

const cleanUp = operation({
  summary: "Have a preserved snapshot's space emptied now",
  input: Space,
  reply: z.object({ contentExpirationDays: z.int() }),
  async answer(client, space) {
    const { snapshot } = await client.attend(space);
    const { clearSource } = requireDue("snapshot", snapshot, ["CLEANING_UP", "SNAPSHOT_COMPLETE"]);
    if (!clearSource) throw new Refusal(409, "The space's snapshot was asked to leave it as it is.");
    return { contentExpirationDays: 1 };
  },
});

const completeSnapshot = aboutSpace(
  "Confirm that a space's snapshot is complete, and its rules lifted",
  ({ snapshot }) => textOf(requireDue("snapshot", snapshot, ["SNAPSHOT_COMPLETE"])),
);

const completeCancel = aboutSpace(
  "Cancel a space's unfinished snapshot, and unlock the space",
  async ({ snapshot }, client, options) => {
    if (!snapshot || snapshot.status === "SNAPSHOT_COMPLETE") return "No snapshot is under way.";
    return textOf(await client.cancel(snapshot.snapshotId, options));
  },
);

const restoreSnapshot = operation({
  summary: "Restore a snapshot into a new space",
  adminOnly: true,
  input: restore.request.input,
  reply: restore.create.reply.extend({ spaceId: z.string() }),
  async answer(client, wish, options) {
    const { destination, restoreId, status } = await client.restore(wish, options);
    return { spaceId: destination.spaceId, restoreId, status };
  },
});

const completeRestore = aboutSpace(
  "Confirm that a space's restore is complete, and say when it expires",
  ({ restoration }) => {
    const { expirationDate } = requireDue("restore", restoration, ["RESTORATION_COMPLETE"]);
    const term = expirationDate ? `expire at ${new Date(expirationDate).toISOString()}` : "never expire";
    return `The restored items ${term}.`;
  },
);

const getRestore = operation({
  summary: "Show a restore, or a snapshot's most recently changed one",
  input: z.object({ restoreId: optional(text), snapshotId: optional(text) }),
  reply: Restore,
  answer(client, { restoreId, snapshotId }, options) {
    if (restoreId) return restore.details.answer(client, { restoreId }, options);
    if (snapshotId) return restore.latest.answer(client, { snapshotId }, options);
    throw new Refusal(400, 'Give "restoreId" or "snapshotId".');
  },
});

export const TASKS: ReadonlyMap<string, Operation> = new Map<string, Operation>([
  ["create-snapshot", snapshot.create],
  ["get-snapshots", snapshot.list],
  ["get-snapshots-totals", snapshot.totals],
  ["get-snapshot", snapshot.details],
  ["get-snapshot-contents", paged(snapshot.contents)],
  ["get-snapshot-history", paged(snapshot.history)],
  ["restart-snapshot", snapshot.restart],
  ["cleanup-snapshot", cleanUp],
  ["complete-snapshot", completeSnapshot],
  ["complete-cancel-snapshot", completeCancel],
  ["request-restore-snapshot", restore.request],
  ["restore-snapshot", restoreSnapshot],
  ["complete-restore", completeRestore],
  ["get-restore", getRestore],
]);
