// A user's program on the pure core.
import { validateBag } from "@bagback/bagit-stream";
import { type RestoreResult, restoreBag } from "@bagback/restore-core";
import { nodeRuntime } from "@bagback/restore-core/node";
import { MemoryRegistry, MemoryStorage, seedObject } from "@bagback/restore-core/testing";

const registry = new MemoryRegistry();
const stores = { main: new MemoryStorage() };
const identifier = "example.edu/photos";
await seedObject({ registry, stores, identifier, files: { "data/a.txt": "Hello" } });

const destination = new MemoryStorage({ name: "restores" });
const options = { identifier, registry, stores, destination, runtime: nodeRuntime };
const result: RestoreResult = await restoreBag(options);
const report = await validateBag((await destination.read("photos.tar")).body);
console.log(result.url, report.valid);

// @ts-expect-error This would pass if the types had decayed to `any`.
export const wrong: number = result.url;
