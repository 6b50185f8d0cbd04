import { registryContract, workItemContract } from "@bagback/restore-core/testing";
import { describe, test } from "vitest";
import { startRegistry } from "../../../../test-support/registry-stand-in.js";
import { NO_TIME } from "../../../../test-support/registry-stand-in-rows.js";
import { clientOf } from "./support.js";

const BUCKETS = { primary: "preservation-va", replica: "preservation-or" };
const ACTIONS = { bag: "Restore Object", file: "Restore File", glacier: "Glacier Restore", other: "Ingest" };

const stateOf = (record) => (record.state === "active" ? "A" : "D");
const timeOf = (ms) => (ms === undefined ? NO_TIME : new Date(ms).toISOString());

function fileColumns({ path, size, digests, copies, events, ...file }) {
  const urls = copies.map(({ store, key }) => `https://s3.amazonaws.com/${BUCKETS[store]}/${key}`);
  return { path, size, digests, urls, events, state: stateOf(file), mtime: timeOf(file.modifiedAt) };
}

function objectColumns({ object, files, events }) {
  return {
    identifier: object.identifier,
    state: stateOf(object),
    title: object.title ?? "",
    description: object.description ?? "",
    source_organization: object.sourceOrganization ?? "",
    bag_group_identifier: object.bagGroupIdentifier ?? "",
    internal_sender_identifier: object.internalSenderIdentifier ?? "",
    internal_sender_description: object.internalSenderDescription ?? "",
    bagit_profile_identifier: object.profileIdentifier ?? "",
    files: files.map(fileColumns),
    events,
  };
}

function itemColumns({ status, stage, note, outcome, retry, node, pid, ...item }) {
  return {
    ...{ status, stage, note, outcome, retry, node, pid },
    object: item.objectIdentifier,
    file: item.fileIdentifier,
    action: ACTIONS[item.action],
    needs_admin_review: item.needsReview,
    stage_started_at: timeOf(item.startedAt),
    queued_at: timeOf(item.queuedAt),
    updated_at: timeOf(item.updatedAt),
  };
}

async function holding({ objects, items }) {
  const server = await startRegistry();
  for (const object of objects) server.addObject(objectColumns(object));
  for (const item of items) server.addItem(itemColumns(item));
  const client = clientOf(server);
  return {
    registry: client,
    workItems: client,
    storeNames: { primary: "Standard-VA", replica: "Standard-OR" },
    addFile: (object, file) => server.addFile(object, fileColumns(file)),
    countSaves: () => server.requests().filter(({ method }) => method === "PUT").length,
    loseNextReply: () => server.fault({ method: "PUT", times: 1, fault: "lose-reply" }),
    dispose: () => server.stop(),
  };
}

describe("the registry contract", () => {
  for (const { name, run } of registryContract(holding)) test(name, run);
});

describe("the work item contract", () => {
  for (const { name, run } of workItemContract(holding)) test(name, run);
});
