import { expect, test } from "vitest";
import { nodeRuntime } from "../../src/backends/node/index.js";
import { silentLog } from "../../src/ports/runtime.js";
import { MemoryStorage } from "../../src/testing/index.js";
import { jsonLines, linesIn } from "../../src/workflows/deposit/inventory/paging.js";
import { InventoryReader } from "../../src/workflows/deposit/inventory/reader.js";
import { InventoryWriter } from "../../src/workflows/deposit/inventory/writer.js";
import { collect, digest } from "./support.js";

function newStore() {
  const stores = { main: new MemoryStorage() };
  const context = { runtime: nodeRuntime, log: silentLog, tuning: {}, inventories: stores, writable: stores };
  const reader = () => InventoryReader.list(context, "folder", { patient: true });
  return {
    write: async (lines) => (await InventoryWriter.open(context, await reader())).writePages(lines),
    async read(paged) {
      const pages = await reader();
      return Buffer.concat(await collect(pages.readPages(await pages.leavesOf(paged, ""), "")));
    },
    bytes: async () => (await collect(stores.main.list(""))).reduce((sum, { size }) => sum + size, 0),
  };
}

test("a line that is changed, added or removed among 100,000 costs a few pages", async () => {
  const { write, read, bytes } = newStore();
  const lines = [
    ...jsonLines(Array.from({ length: 100_000 }, (_, index) => digest("sha256", String(index)))),
  ];
  const edited = lines
    .toSpliced(50_000, 1, Buffer.from('"changed"\n'))
    .toSpliced(90_000, 1)
    .toSpliced(5, 0, Buffer.from('"new"\n'));
  await write(lines);
  const before = await bytes();
  const paged = await write(edited);
  expect((await bytes()) - before).toBeLessThan(256 * 1024);
  expect(paged.depth).toBe(1);
  expect((await read(paged)).equals(Buffer.concat(edited))).toBe(true);
});

test.each([
  ["nothing", Buffer.alloc(0)],
  ["no line ending", Buffer.alloc(300_000, "x")],
  ["UTF-16", Buffer.from("a\r\nb\r\n".repeat(30_000), "utf16le")],
])("a tag file with %s comes back byte for byte", async (_, content) => {
  const { write, read } = newStore();
  expect((await read(await write(linesIn(content)))).equals(content)).toBe(true);
});
