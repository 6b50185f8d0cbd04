// An archive in memory, on a fake clock, with parts of a few KiB so that small bags have many.
import { createHash } from "node:crypto";
import { validateBag } from "@bagback/bagit-stream";
import { extract } from "tar-stream";
import { expect } from "vitest";
import { nodeRuntime } from "../../src/backends/node/index.js";
import { Capacity, createWorker, restoreBag, restoreFile } from "../../src/index.js";
import { collect } from "../../src/shared/concurrency.js";
import {
  FakeClock,
  MemoryQueue,
  MemoryRegistry,
  MemoryStorage,
  seedObject,
} from "../../src/testing/index.js";

export * from "./intercept.js";

export const KiB = 1024;
export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const OBJECT = "example.edu/photos";

export const TAG_FILES = {
  "bag-info.txt": "Source-Organization: Example\nPayload-Oxum: 1.1\n",
  "aptrust-info.txt": "Title: Photos\nAccess: Institution\nStorage-Option: Standard\n",
};

/** Bytes that differ by `seed` and do not repeat. */
export const noise = (size, seed = 0) =>
  createHash("shake128", { outputLength: size }).update(`${seed}`).digest();

export const digest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest("hex");

/** Small files that are fetched ahead, streamed ones, and one that spans several parts. */
export const mixedFiles = () => ({
  ...TAG_FILES,
  "data/empty": "",
  "data/small-1": noise(700, 1),
  "data/medium-1": noise(5 * KiB, 2),
  "data/huge": noise(64 * KiB, 3),
  "data/small-2": noise(900, 4),
  "data/medium-2": noise(6 * KiB, 5),
  "data/medium-3": noise(7 * KiB, 6),
});

export function flipped(bytes, position = bytes.length >> 1) {
  const copy = Buffer.from(bytes);
  copy[position] ^= 1;
  return copy;
}

/** A tar's files by their path within the bag, as tar-stream reads them. */
export async function untar(bytes) {
  const reader = extract();
  reader.end(bytes);
  const files = {};
  for await (const entry of reader) {
    const content = Buffer.concat(await collect(entry));
    if (entry.header.type === "file") files[entry.header.name.replace(/^[^/]+\//, "")] = content;
  }
  return files;
}

export async function createWorld({ files = mixedFiles(), replicated = false, handOver, ...object } = {}) {
  const clock = new FakeClock();
  const storage = (name) =>
    new MemoryStorage({ name, clock, limits: { minBytes: 4 * KiB }, chunkBytes: KiB });
  const [primary, replica, destination, state] = ["primary", "replica", "out", "state"].map(storage);
  const stores = replicated ? { primary, replica } : { primary };
  const registry = new MemoryRegistry({ clock, handOver });
  const queue = new MemoryQueue({ clock });
  const logged = [];
  const note = (fields, message) => logged.push(`${message} ${fields.reason ?? ""}`);
  const services = () => ({
    registry,
    stores,
    runtime: { ...nodeRuntime, ...clock },
    log: { debug() {}, info: note, warn: note, error: note },
    capacity: new Capacity({ parts: 2, reads: 4, memoryBytes: 16 * KiB }),
    partBytes: 8 * KiB,
  });

  const world = {
    ...{ clock, primary, replica, destination, state, registry, queue, logged, services },
    async deposit(contents) {
      Object.assign(
        world,
        { contents },
        await seedObject({ registry, stores, identifier: OBJECT, files: contents, ...object }),
      );
    },
    record: (path) => world.files.find((file) => file.path === path),
    keyOf: (path) => world.record(path).copies[0].key,
    /** Changes the registry's record of one file. */
    async amend(path, changes) {
      const events = await collect(registry.listEvents(world.object));
      world.files = world.files.map((file) => (file.path === path ? { ...file, ...changes } : file));
      world.object = registry.putObject(world.object, world.files, events);
    },
    spoil: (path, store = primary) => store.put(world.keyOf(path), flipped(store.get(world.keyOf(path)))),
    freezeAll: () => primary.keys().map((key) => primary.freeze(key)),
    restore: (options) =>
      clock.runUntil(restoreBag({ ...services(), identifier: OBJECT, destination, ...options })),
    restoreFile: (path, options) =>
      clock.runUntil(
        restoreFile({ ...services(), identifier: `${OBJECT}/${path}`, destination, ...options }),
      ),
    worker: (options) =>
      createWorker({
        ...services(),
        workItems: registry,
        queue,
        state,
        destinationOf: () => ({ store: destination }),
        ...options,
      }),
    request: (fields) =>
      registry.addItem({ action: "bag", objectIdentifier: OBJECT, queuedAt: clock.now(), ...fields }).id,
    openUploads: () => collect(destination.uploads.list("")),

    /** The delivered bag's files, once it is seen to be valid and to hold the payload. */
    async delivered() {
      const tar = destination.get("photos.tar");
      const report = await validateBag([tar]);
      expect(report.findings.filter(({ severity }) => severity === "error")).toEqual([]);
      const bag = await untar(tar);
      const payload = world.files.filter(({ path, state }) => path.startsWith("data/") && state === "active");
      expect(
        Object.keys(bag)
          .filter((path) => path.startsWith("data/"))
          .sort(),
      ).toEqual(payload.map(({ path }) => path).sort());
      for (const { path } of payload)
        expect(bag[path].equals(Buffer.from(world.contents[path])), path).toBe(true);
      return bag;
    },
    async expectNoTrace() {
      expect({
        delivered: destination.keys(),
        uploads: await world.openUploads(),
        state: state.keys(),
      }).toEqual({
        delivered: [],
        uploads: [],
        state: [],
      });
    },
  };
  await world.deposit(files);
  return world;
}

export const failureOf = (promise) =>
  promise.then(
    () => expect.fail("It was expected to fail."),
    (error) => error,
  );
