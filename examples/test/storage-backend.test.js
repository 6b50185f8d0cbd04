import { validateBag } from "@bagback/bagit-stream";
import { restoreBag } from "@bagback/restore-core";
import { nodeRuntime } from "@bagback/restore-core/node";
import { MemoryRegistry, seedObject } from "@bagback/restore-core/testing";
import { expect, test } from "vitest";
import { TableStorage } from "../storage-backend/table-storage.js";
import { example, node } from "./support.js";

test("the backend passes the contract suite, but for cold objects and missing buckets", async () => {
  const { stdout } = await node(["--test-reporter=tap", example("storage-backend/prove.js")]);

  expect(stdout).toMatch(/^# pass \d\d\n# fail 0\n# cancelled 0\n# skipped 3$/m);
});

test("a bag is restored into it", async () => {
  const [registry, stores] = [new MemoryRegistry(), { main: new TableStorage("") }];
  const identifier = "example.edu/letters";
  await seedObject({ registry, stores, identifier, files: { "data/a.txt": "a", "data/empty": "" } });
  const destination = new TableStorage(":memory:");

  const { key } = await restoreBag({ identifier, registry, stores, destination, runtime: nodeRuntime });

  const report = await validateBag((await destination.read(key)).body);
  expect(report).toMatchObject({ status: "valid", payload: { files: 2 } });
});
