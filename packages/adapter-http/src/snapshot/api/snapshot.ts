import { SNAPSHOT_STATUSES } from "@bagback/restore-core/snapshot";
import { z } from "zod";
import { flag, id, oneOf, optional, store, text, texts, whole } from "./fields.js";
import { type Operation, operation } from "./operation.js";
import {
  Details,
  detailsOf,
  Summary,
  snapshotStatus,
  summaryOf,
  time,
  withDescription,
  withDetails,
} from "./wire.js";

const Filter = z.object({ ...store, status: optional(oneOf(SNAPSHOT_STATUSES)) });
const One = z.object({ snapshotId: id });
const Paged = One.extend({ page: optional(whole), pageSize: optional(whole) });
const Outcome = z.object({ status: snapshotStatus, details: z.string() });

export const list = operation({
  summary: "List the snapshots, oldest first",
  input: Filter,
  reply: z.object({ snapshots: z.array(Summary) }),
  answer: async (client, filter) => ({ snapshots: (await client.list(filter)).map(summaryOf) }),
});

export const totals = operation({
  summary: "Count the snapshots, their bytes and their files",
  input: Filter,
  reply: z.object({ totalCount: z.int(), totalSize: z.int(), totalFiles: z.int() }),
  answer: (client, filter) => client.totals(filter),
});

export const total = (name: keyof z.output<typeof totals.reply>): Operation =>
  operation({
    summary: `Give ${name} alone`,
    input: Filter,
    reply: z.object({ [name]: z.int() }),
    answer: async (client, filter) => ({ [name]: (await client.totals(filter))[name] }),
  });

export const create = operation({
  summary: "Start a snapshot, which empties its space once it is preserved",
  input: z.object({
    ...store,
    snapshotId: optional(text),
    spaceId: id,
    description: optional(text),
    userEmail: optional(text),
    memberId: optional(text),
  }),
  reply: z.object({ snapshotId: z.string(), status: snapshotStatus }),
  async answer(client, request, options) {
    const { snapshotId, status } = await client.create({ ...request, clearSource: true }, options);
    return { snapshotId, status };
  },
});

export const details = operation({
  summary: "Show a snapshot",
  input: One,
  reply: Details,
  answer: async (client, { snapshotId }) => detailsOf(await client.get(snapshotId)),
});

export const contents = operation({
  summary: "List a page of a snapshot's items, by id",
  input: Paged.extend({ prefix: optional(text) }),
  reply: z.object({
    totalCount: z.int(),
    contentItems: z.array(
      z.object({ contentId: z.string(), contentProperties: z.record(z.string(), z.string()) }),
    ),
  }),
  async answer(client, { snapshotId, ...query }) {
    const { totalCount, items } = await client.contents(snapshotId, query);
    const contentItems = items.map(({ contentId, contentProperties }) => ({ contentId, contentProperties }));
    return { totalCount, contentItems };
  },
});

export const history = operation({
  summary: "List a page of a snapshot's history, newest first",
  input: Paged,
  reply: z.object({
    totalCount: z.int(),
    historyItems: z.array(z.object({ historyDate: time, history: z.string() })),
  }),
  async answer(client, { snapshotId, ...query }) {
    const { totalCount, items } = await client.history(snapshotId, query);
    return { totalCount, historyItems: items.map(({ historyDate, history }) => ({ historyDate, history })) };
  },
});

export const addHistory = operation({
  summary: "Add an event to the history. With alternate, the path has an alternate id",
  adminOnly: true,
  input: One.extend({ history: optional(text), alternate: flag }),
  reply: z.object({ snapshot: Summary, history: z.string() }),
  async answer(client, { snapshotId: name, history = "", alternate }) {
    const { snapshotId } = await client.get(name, { alternate });
    return { snapshot: summaryOf(await client.addHistory(snapshotId, history)), history };
  },
});

export const complete = operation({
  summary: "Report that a snapshot is preserved, and so that its space may be emptied",
  adminOnly: true,
  input: One.extend({ alternateIds: optional(texts) }),
  reply: Outcome,
  answer: async (client, { snapshotId, alternateIds }) =>
    withDetails(await client.complete(snapshotId, alternateIds)),
});

export const fail = operation({
  summary: "Report that a snapshot could not be preserved",
  adminOnly: true,
  input: One.extend({ error: text }),
  reply: Outcome,
  answer: async (client, { snapshotId, error }) => withDetails(await client.fail(snapshotId, error)),
});

export const restart = operation({
  summary: "Restart a snapshot that failed",
  input: One,
  reply: z.object({ description: z.string(), status: snapshotStatus }),
  answer: async (client, { snapshotId }) => withDescription(await client.restart(snapshotId)),
});

export const cancel = operation({
  summary: "Cancel a snapshot that is not yet preserved",
  input: One,
  reply: Outcome,
  answer: async (client, { snapshotId }, options) => withDetails(await client.cancel(snapshotId, options)),
});
