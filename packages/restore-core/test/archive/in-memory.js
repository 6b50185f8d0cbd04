// The deposit workflows on nothing but in-memory parts.
import { createBag, readBag, validateBag } from "@bagback/bagit-stream";
import { nodeRuntime } from "../../src/backends/node/index.js";
import { verifyRestore } from "../../src/index.js";
import { UNMARKED_STORES } from "../../src/ports/ownership.js";
import { silentLog } from "../../src/ports/runtime.js";
import { MemoryRegistry, MemoryRegistryWriter, MemoryStorage } from "../../src/testing/index.js";
import { depositValidated } from "../../src/workflows/deposit/deposit.js";
import { validateForDeposit } from "../../src/workflows/deposit/validate.js";
import { collect, PHOTOS } from "./support.js";

export function inMemory(stores = { main: new MemoryStorage(), replica: new MemoryStorage() }) {
  const registry = new MemoryRegistry();
  const writer = new MemoryRegistryWriter(registry);
  const host = { runtime: nodeRuntime, log: silentLog, tuning: { patienceMs: 1 } };
  const context = {
    ...host,
    registry,
    writer,
    history: writer.history,
    writable: stores,
    inventories: stores,
    ownership: UNMARKED_STORES,
    actor: "ada",
    versions: "all",
    requireStores: async () => {},
  };
  async function deposit(files) {
    const tar = await collect(createBag(Object.entries(files).map(([path, content]) => ({ path, content }))));
    const bytes = async function* () {
      yield* tar;
    };
    const source = {
      label: "photos",
      name: "photos",
      validate: (options) => validateBag(bytes(), options),
      read: () => readBag(bytes(), { mode: "fast" }),
    };
    const options = { institution: "example.edu" };
    return depositValidated(context, await validateForDeposit(source, options), options);
  }
  const verify = () =>
    verifyRestore({
      kind: "bag",
      identifier: PHOTOS,
      registry,
      stores,
      runtime: nodeRuntime,
      allCopies: true,
    });
  return { context, registry, writer, stores, deposit, verify };
}
