import { expect, test } from "vitest";
import { MemoryStorage } from "../../src/testing/index.js";
import { inMemory } from "../archive/in-memory.js";
import { collect } from "../archive/support.js";

test("changing one file of 100,000 writes under 1 MiB of inventory", async () => {
  const main = new MemoryStorage();
  const { deposit } = inMemory({ main });
  const inventoryBytes = async () =>
    (await collect(main.list("inventories/"))).reduce((sum, { size }) => sum + size, 0);
  const files = Object.fromEntries(
    Array.from({ length: 100_000 }, (_, index) => [`box-${index % 100}/scan-${index}.txt`, `${index}`]),
  );
  await deposit(files);
  const before = await inventoryBytes();
  expect(await deposit({ ...files, "box-7/scan-50007.txt": "other" })).toMatchObject({
    replaced: expect.arrayContaining(["data/box-7/scan-50007.txt"]),
  });
  expect((await inventoryBytes()) - before).toBeLessThan(1024 * 1024);
});
