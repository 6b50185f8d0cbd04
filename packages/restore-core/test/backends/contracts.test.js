import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DiskStorage } from "@bagback/restore-core/fs";
import {
  MemoryRegistry,
  MemoryRegistryWriter,
  queueContract,
  registryContract,
  registryWriterContract,
  storageContract,
  workItemContract,
} from "@bagback/restore-core/testing";
import { memfs } from "memfs";
import { describe, test } from "vitest";
import { memoryQueue, memoryRegistry, memoryStorage } from "./subjects.js";

async function disk() {
  const root = await mkdtemp(join(tmpdir(), "bagback-disk-"));
  return {
    storage: new DiskStorage(root),
    missing: new DiskStorage(join(root, "missing")),
    dispose: () => rm(root, { recursive: true }),
  };
}

function bareMemfs() {
  const { fs } = memfs({ "/out": null });
  const at = (root) => new DiskStorage(root, { fs, metadata: false });
  return { storage: at("/out"), missing: at("/missing"), keepsMetadata: false };
}

function memoryWriter() {
  const registry = new MemoryRegistry();
  const writer = new MemoryRegistryWriter(registry);
  return { registry, writer, history: writer.history };
}

const short = { pageSize: 20 };

describe.each([
  ["MemoryStorage", storageContract(memoryStorage)],
  ["DiskStorage", storageContract(disk)],
  ["DiskStorage on memfs, without metadata", storageContract(bareMemfs)],
  ["MemoryQueue", queueContract(memoryQueue)],
  ["MemoryRegistry", registryContract(memoryRegistry, short)],
  ["MemoryRegistryWriter", registryWriterContract(memoryWriter)],
  ["MemoryRegistry's items", workItemContract(memoryRegistry, short)],
  [
    "MemoryRegistry's items, handed over in place",
    workItemContract((records) => memoryRegistry(records, { handOver: "same" }), short),
  ],
])("%s", (_, cases) => {
  for (const { name, run } of cases) test(name, run);
});
