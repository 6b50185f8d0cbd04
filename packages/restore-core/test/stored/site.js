// The archive whose restores were interrupted to make the state fixtures. Changing what it holds
// would put their plans out of date.
import { join } from "node:path";
import { DiskStorage } from "../../src/backends/fs/index.js";
import { nodeRuntime } from "../../src/backends/node/index.js";
import { Capacity, createWorker } from "../../src/index.js";
import { MemoryQueue, MemoryRegistry, MemoryStorage, seedObject } from "../../src/testing/index.js";

export const IDENTIFIER = "example.edu/photos";

const lines = (word, count) => Array.from({ length: count }, (_, n) => `${word} ${n}\n`).join("");
export const PAYLOAD = {
  "data/a.txt": lines("first", 100),
  "data/b.txt": lines("second", 800),
  "data/c é.txt": lines("third", 300),
};

/** A job records its destination's URL, which must not depend on where the fixture is copied to. */
class Destination extends DiskStorage {
  url(key) {
    return `file:///restored/${key}`;
  }
}

export async function openSite(folder) {
  const registry = new MemoryRegistry();
  const primary = new MemoryStorage({ name: "primary", chunkBytes: 512 });
  const stores = { primary };
  const files = { "bag-info.txt": "Source-Organization: Example\n", ...PAYLOAD };
  const seeded = await seedObject({ registry, stores, identifier: IDENTIFIER, files });
  const state = new DiskStorage(join(folder, "state"));
  const destination = new Destination(join(folder, "restored"));
  const queue = new MemoryQueue();
  const capacity = new Capacity({ parts: 1, reads: 1, memoryBytes: 2048 });
  const services = { registry, stores, state, capacity, runtime: nodeRuntime, checkpointBytes: 2048 };
  const destinationOf = () => ({ store: destination });
  return {
    ...{ registry, primary, queue, state, destination },
    keyOf: (path) => seeded.files.find((file) => file.path === path).copies[0].key,
    options: { ...services, identifier: IDENTIFIER, destination },
    worker: () =>
      createWorker({ ...services, workItems: registry, queue, destinationOf, segmentBytes: 4096 }),
  };
}
