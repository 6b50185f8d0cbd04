import { expect, test, vi } from "vitest";
import { RegistryError } from "../../src/index.js";
import { ioOf } from "../../src/shared/host.js";
import { deleteHolding } from "../../src/workflows/deposit/delete.js";
import { importAll } from "../../src/workflows/deposit/import.js";
import { rebuildRecords } from "../../src/workflows/deposit/rebuild/rebuild.js";
import { inMemory } from "./in-memory.js";
import { collect, PHOTOS } from "./support.js";

const LOST = new RegistryError("UNAVAILABLE", "The reply was lost.");

test("a bag is deposited, has a file deleted, and is rebuilt from its stores", async () => {
  const { context, stores, deposit } = inMemory();
  expect(await deposit({ a: "alpha", b: "beta" })).toMatchObject({ files: 3, added: 3 });
  expect(await deleteHolding(context, `${PHOTOS}/data/b`)).toMatchObject({ files: 1, size: 4 });

  const rebuilt = inMemory(stores);
  const sources = Object.entries(stores).map(([name, backend]) => ({ name, backend, readOnly: false }));
  const { changes } = await rebuildRecords(ioOf(context), sources, { mayBeEmpty: false });
  await rebuilt.writer.fill(changes);
  expect(await rebuilt.verify()).toMatchObject({ goodCopies: 4, badCopies: [] });
});

test("two commands that both find an object without an inventory give it one", async () => {
  const { context, writer, stores } = inMemory();
  await writer.fill([{ object: { identifier: PHOTOS, name: "photos", state: "active" } }]);
  await Promise.all([importAll(context, {}), importAll(context, {})]);
  expect(stores.main.keys().filter((key) => key.includes("/heads/"))).toHaveLength(1);
});

test("a commit whose reply is lost is recorded once", async () => {
  const { registry, writer, deposit, verify } = inMemory();
  vi.spyOn(writer, "commit").mockImplementationOnce(async (...args) => {
    await writer.commit(...args);
    throw LOST;
  });
  expect(await deposit({ a: "alpha" })).toMatchObject({ added: 2 });
  expect(await collect(registry.listEvents(await registry.getObject(PHOTOS)))).toHaveLength(1);
  expect(await verify()).toMatchObject({ goodCopies: 4, badCopies: [] });
});

test("a deposit that never learns of its commit fails, and leaves the files that it recorded", async () => {
  const { writer, deposit, verify } = inMemory();
  const commit = writer.commit.bind(writer);
  vi.spyOn(writer, "commit").mockImplementation((...args) =>
    commit(...args).then(() => Promise.reject(LOST)),
  );
  await expect(deposit({ a: "alpha" })).rejects.toThrow(/Version 1 .* is safe in the stores.*reply was lost/);
  expect(await verify()).toMatchObject({ goodCopies: 4, badCopies: [] });
});
