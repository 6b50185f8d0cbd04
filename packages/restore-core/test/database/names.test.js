// Awkward text comes back as it went in, sorts by its UTF-8 bytes, and means nothing special in a search.
import { Accounts } from "@bagback/restore-core/archive";
import { SqlQueue, SqlRegistry } from "@bagback/restore-core/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { SqlCatalogue } from "../../dist/backends/sql/catalogue.js";
import { SqlRecoveryStore } from "../../dist/backends/sql/recovery-store.js";
import { RECOVERY_SCHEMA } from "../../dist/backends/sql/schemas/recovery.js";
import { SNAPSHOTS_SCHEMA } from "../../dist/backends/sql/schemas/snapshots.js";
import { collect, fileAt, newArchiveOnDatabase, newTables, objectNamed, PHOTOS } from "./support.js";

const CONTROLS = [
  "\0",
  "\0\0",
  "\0\x01",
  "\0\x02",
  "\0z",
  "\x01",
  "\x01\x01",
  "\x01\x02\x02",
  "\x02",
  "\x03",
  "\x04",
];
// In UTF-16, the last two sort the other way round.
const OTHERS = ["", "%", "%z", "_", "_z", "\\", "'", " ", "b", "B", "bz", "é", "É", "日本", "\uff5e", "🎒"];
const NAMES = [...[...OTHERS, ...CONTROLS].map((ending) => `a${ending}`), "A", "Z"];
/** No identifier or path may hold NUL. */
const PATHS = NAMES.filter((name) => !name.includes("\0"));

const sorted = (texts) => texts.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
const startingWith = (texts, prefix) => sorted(texts.filter((text) => text.startsWith(prefix)));
/** More than one page of 500 rows, which ends among the awkward names. */
const overAPage = (names) => names.flatMap((name) => Array.from({ length: 25 }, (_, n) => `${name}${n}`));

test("objects", async () => {
  const registry = new SqlRegistry(await newTables());
  const identifiers = PATHS.map((name) => `example.edu/${name}`);
  for (const identifier of identifiers)
    await registry.recordAsync({ object: { ...objectNamed(identifier), title: NAMES.join() } });
  for (const prefix of ["", ...NAMES.map((name) => `example.edu/${name}`)]) {
    const listed = await collect(registry.listObjects({ prefix }));
    expect(listed.map(({ identifier }) => identifier)).toEqual(startingWith(identifiers, prefix));
    const found = identifiers.includes(prefix) ? { ...objectNamed(prefix), title: NAMES.join() } : undefined;
    expect(await registry.getObject(prefix)).toEqual(found && expect.objectContaining(found));
  }
  await expect(registry.recordAsync({ object: objectNamed("example.edu/a\0") })).rejects.toThrow("NUL");
});

test("files", async () => {
  const registry = new SqlRegistry(await newTables());
  const [object, paths] = [objectNamed(PHOTOS), [...PATHS, ...overAPage(PATHS)]];
  await registry.recordAsync({ object, files: paths.map(fileAt) });
  expect((await collect(registry.listFiles(object))).map(({ path }) => path)).toEqual(sorted(paths));
  for (const name of NAMES)
    expect((await registry.getFile(`${PHOTOS}/${name}`))?.path).toBe(PATHS.find((path) => path === name));
  await expect(registry.recordAsync({ object, files: [fileAt("a\0")] })).rejects.toThrow("NUL");
});

test("work items", async () => {
  const registry = new SqlRegistry(await newTables());
  const items = NAMES.map((name) => ({
    objectIdentifier: name,
    fileIdentifier: name,
    note: name,
    outcome: name,
  }));
  for (const { note, outcome, ...names } of items) {
    const { id } = await registry.addItem({ action: "file", ...names });
    await registry.updateItem(id, () => ({ note, outcome }));
    expect(await registry.getItem(`${id}${note}`)).toBeUndefined();
  }
  expect(await collect(registry.listOpenItems())).toMatchObject(items);
  expect(await collect(registry.listItems())).toMatchObject(items.toReversed());
});

test("messages", async () => {
  const queue = new SqlQueue(await newTables());
  for (const name of NAMES) await queue.send(name, name);
  for (const topic of NAMES.toReversed()) {
    const [stop, bodies] = [new AbortController(), []];
    const take = async (body) => {
      bodies.push(body);
      stop.abort();
      return { action: "finish" };
    };
    await queue.consume(topic, take, { signal: stop.signal });
    expect(bodies).toEqual([topic]);
  }
});

test("packages", async () => {
  const store = new SqlRecoveryStore(await newTables(RECOVERY_SCHEMA));
  const facts = { type: "AIP", status: "UPLOADED", pipeline: "p", replicas: [], revision: 1 };
  for (const [index, name] of NAMES.entries())
    await store.commit({ package: { ...facts, uuid: String(index), name } });
  for (const search of [...NAMES, ...CONTROLS, ...OTHERS]) {
    const matching = NAMES.filter((name) => name.toLowerCase().includes(search.toLowerCase()));
    for (const [offset, limit] of [
      [0, 100],
      [1, 2],
    ]) {
      const { packages, total } = await store.listPackages({ search, offset, limit });
      expect([search, total, packages.map(({ name }) => name)]).toEqual([
        search,
        matching.length,
        matching.slice(offset, offset + limit),
      ]);
    }
  }
  expect([await store.getPackage("1\0"), await store.getRequest(1.5)]).toEqual([undefined, undefined]);
});

async function newCatalogue() {
  const catalogue = new SqlCatalogue(await newTables(SNAPSHOTS_SCHEMA));
  const job = {
    kind: "snapshot",
    id: "Ab_1",
    revision: 1,
    space: { url: "file:///a/" },
    alternateIds: NAMES,
  };
  await catalogue.add(job);
  return { catalogue, job };
}

test("snapshots and their items", async () => {
  const { catalogue, job } = await newCatalogue();
  expect(await catalogue.add({ ...job, id: "aB_1" })).toEqual(job);
  for (const id of ["ab_1", "Ab%", "Ab_1\0"]) expect(await catalogue.get("snapshot", id)).toBeUndefined();
  expect([await catalogue.resolve("a\0z"), await catalogue.resolve("a\0y")]).toEqual([job.id, undefined]);

  const ids = [...NAMES, ...overAPage(NAMES)];
  await catalogue.changeItems(job, { put: ids.map((id) => ({ id })) });
  expect((await collect(catalogue.items(job.id))).map(({ id }) => id)).toEqual(sorted(ids));
  for (const prefix of ["", ...NAMES]) {
    const matching = startingWith(ids, prefix).map((id) => ({ id }));
    expect(await catalogue.itemPage(job.id, { prefix, offset: 1, limit: 40 })).toEqual({
      totalCount: matching.length,
      items: matching.slice(1, 41),
    });
  }
});

test("a snapshot's history", async () => {
  const { catalogue, job } = await newCatalogue();
  const items = NAMES.map((history, index) => ({ history, historyDate: index + 0.5 }));
  for (const item of [...items, ...items]) await catalogue.addHistory(job.id, item, { once: true });
  expect(await catalogue.historyPage(job.id, { offset: 2, limit: 20 })).toEqual({
    totalCount: items.length,
    items: items.toReversed().slice(2, 22),
  });
});

test("accounts, whose names ignore the case of ASCII letters alone", async () => {
  const accounts = new Accounts((await newArchiveOnDatabase()).archive);
  onTestFinished(() => accounts.close());
  const names = ["A-z", "a.b", "a_c", "Abc", "b", "Z", "Émile", "émile", "日本"];
  for (const name of names.toReversed()) await accounts.add(name);
  await expect(accounts.add("aBC")).rejects.toMatchObject({ code: "ACCOUNT_EXISTS" });
  expect((await accounts.listAsync()).map(({ name }) => name)).toEqual(names);
  for (const name of ["a%", "a_b", "b\0", "b\x01"])
    await expect(accounts.removeAsync(name)).rejects.toMatchObject({ code: "UNKNOWN_ACCOUNT" });
  expect((await accounts.removeAsync("ÉMILE")).name).toBe("Émile");
});
