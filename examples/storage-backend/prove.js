// Runs the contract suite on TableStorage: node examples/storage-backend/prove.js
import { test } from "node:test";
import { storageContract } from "@bagback/restore-core/testing";
import { TableStorage } from "./table-storage.js";

function make() {
  const storage = new TableStorage(":memory:");
  return { storage, dispose: () => storage.close() };
}

for (const { name, run } of storageContract(make)) test(name, run);
