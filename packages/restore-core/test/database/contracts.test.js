import { nodeRuntime } from "@bagback/restore-core/node";
import { SqlQueue, SqlRegistry } from "@bagback/restore-core/sqlite";
import {
  FakeClock,
  queueContract,
  registryContract,
  registryWriterContract,
  workItemContract,
} from "@bagback/restore-core/testing";
import { describe, test } from "vitest";
import { SqlRegistryHistory } from "../../dist/backends/sql/history.js";
import { SqlRegistryWriter } from "../../dist/backends/sql/registry-writer.js";
import { dropConnections, newTables, ON_POSTGRES } from "./support.js";

const PAGES = { pageSize: 500 };

async function registry({ objects }) {
  const registry = new SqlRegistry(await newTables());
  for (const held of objects) await registry.recordAsync(held);
  const addFile = async (identifier, file) =>
    registry.recordAsync({ object: await registry.getObject(identifier), files: [file] });
  return { registry, addFile };
}

async function writer() {
  const database = await newTables();
  return {
    registry: new SqlRegistry(database),
    history: new SqlRegistryHistory(database),
    writer: new SqlRegistryWriter(database, nodeRuntime),
  };
}

async function workItems({ items }) {
  let saves = 0;
  // The clock is read once for each save.
  const workItems = new SqlRegistry(await newTables(), { clock: { now: () => Date.now() + saves++ } });
  for (const item of items) await workItems.addItem(item);
  return { workItems, countSaves: () => saves };
}

async function queue() {
  const database = await newTables();
  // A fake clock would run ahead of the server's replies.
  if (ON_POSTGRES) return { queue: new SqlQueue(database, { pollMs: 20 }), interrupt: dropConnections };
  const clock = new FakeClock();
  return { queue: new SqlQueue(database, { clock, pollMs: 50, holdMs: 90 }), clock };
}

describe.each([
  ["registry", registryContract(registry, PAGES)],
  ["registry writer", registryWriterContract(writer)],
  ["work item", workItemContract(workItems, PAGES)],
  ["queue", queueContract(queue)],
])("the %s contract", (_, cases) => {
  for (const { name, run } of cases) test(name, run);
});
