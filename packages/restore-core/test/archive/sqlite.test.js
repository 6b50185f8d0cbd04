import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { SqliteDatabase, SqliteQueue, SqliteRegistry } from "@bagback/restore-core/sqlite";
import { FakeClock } from "@bagback/restore-core/testing";
import Libsql from "libsql";
import { expect, onTestFinished, test } from "vitest";
import { collect, PHOTOS, scratch } from "./support.js";

function open(path = join(scratch(), "registry.sqlite")) {
  const database = new SqliteDatabase(path);
  onTestFinished(() => database.close());
  return database;
}

const objectNamed = (identifier) => ({ identifier, name: identifier.split("/")[1], state: "active" });
const fileAt = (path) => ({ path, state: "active", size: 1, digests: {}, copies: [] });

test("a listing that spans a change is LISTING_CHANGED, and another object's change is not", async () => {
  const registry = new SqliteRegistry(open(":memory:"));
  const object = objectNamed(PHOTOS);
  registry.record({ object, files: Array.from({ length: 1001 }, (_, index) => fileAt(`data/${index}`)) });
  const listWhile = async (change) => {
    const listing = registry.listFiles(object);
    await listing.next();
    registry.record(change);
    return (await collect(listing)).length;
  };
  expect(await listWhile({ object: objectNamed("example.edu/maps") })).toBe(1000);
  await expect(listWhile({ object, files: [fileAt("data/!")] })).rejects.toMatchObject({
    code: "LISTING_CHANGED",
  });
});

test("a change is all or nothing", async () => {
  const registry = new SqliteRegistry(open());
  const change = { object: objectNamed(PHOTOS), files: [fileAt("data/a"), fileAt("../b")] };
  expect(() => registry.record(change)).toThrow(/"\.\.\/b" cannot be recorded/);
  expect(await registry.getObject(PHOTOS)).toBeUndefined();
});

test.each([
  ["example.edu/phtos", PHOTOS],
  ["photos", PHOTOS],
  ["photos.tar", PHOTOS],
  ["example.edu/photos.tar", PHOTOS],
  ["example.edu/photos/", PHOTOS],
  ["EXAMPLE.EDU/Photos", PHOTOS],
  ["other.org/photos", PHOTOS],
  ["example.edu/photos/data/summer/BEACH.JPG", `${PHOTOS}/data/summer/beach.jpg`],
  ["example.edu/photo/data/summer/beech.jpg", `${PHOTOS}/data/summer/beach.jpg`],
  ["example.edu/photos/beach.jpg", `${PHOTOS}/data/summer/beach.jpg`],
  ["photos\\data\\summer\\beach.jpg", `${PHOTOS}/data/summer/beach.jpg`],
  ["example.edu/photos/data/cafe\u0301.jpg", `${PHOTOS}/data/café.jpg`],
  ["example.edu/photos/nothing/like/it", PHOTOS],
  ["something else entirely", undefined],
])("%j suggests %s", async (typed, meant) => {
  const registry = new SqliteRegistry(open(":memory:"));
  registry.record({ object: objectNamed("example.edu/maps"), files: [fileAt("data/summer/beach.jpg")] });
  registry.record({
    object: objectNamed(PHOTOS),
    files: ["data/summer/beach.jpg", "data/café.jpg"].map(fileAt),
  });
  expect((await registry.suggest(typed))[0]).toBe(meant);
});

test.each([
  ["a later release's", "PRAGMA application_id = 0x42616742; PRAGMA user_version = 999", "DATABASE_TOO_NEW"],
  ["another program's", "CREATE TABLE theirs (a)", "DATABASE_DAMAGED"],
  ["a text", undefined, "DATABASE_DAMAGED"],
])("%s file is refused and left as it is", (_, sql, code) => {
  const path = join(scratch(), "registry.sqlite");
  if (sql) new Libsql(path).exec(sql);
  else writeFileSync(path, "words ".repeat(100));
  const before = readFileSync(path);
  expect(() => new SqliteDatabase(path)).toThrow(expect.objectContaining({ code }));
  expect(readFileSync(path)).toEqual(before);
});

test("a silent consumer's message passes to another, which its late verdict does not disturb", async () => {
  const path = join(scratch(), "queue.sqlite");
  const [frozen, running] = [new FakeClock(0), new FakeClock(0)];
  const [first, second] = [frozen, running].map((clock) => new SqliteQueue(open(path), { clock }));
  const stop = new AbortController();
  await first.send("topic", "17");
  let wake;
  const asleep = first.consume("topic", () => new Promise((resolve) => (wake = resolve)), {
    signal: stop.signal,
  });
  const seen = [];
  const note = async () => ({ action: seen.push(running.now()) === 1 ? "requeue" : "finish", delayMs: 1000 });
  const awake = second.consume("topic", note, { signal: stop.signal });

  await running.advance(30_100);
  wake({ action: "finish" });
  await running.advance(5000);
  stop.abort();
  await Promise.all([asleep, awake]);
  expect(seen).toEqual([30_000, 31_000]);
});

test("processes that make one file at once lose no write and share no message", async () => {
  const path = join(scratch(), "shared.sqlite");
  const script = `
    import { SqliteDatabase, SqliteQueue, SqliteRegistry } from "@bagback/restore-core/sqlite";
    const database = new SqliteDatabase(process.argv[1]);
    const [registry, queue] = [new SqliteRegistry(database), new SqliteQueue(database, { pollMs: 5 })];
    await registry.addItem({ action: "bag", objectIdentifier: "example.edu/photos" });
    for (let n = 0; n < 20; n++) await queue.send("topic", process.pid + "-" + n);
    const stop = new AbortController();
    let taken = 0;
    await queue.consume("topic", async (body) => {
      console.log(body);
      await registry.updateItem("1", ({ pid }) => ({ pid: pid + 1 }));
      if (++taken === 20) stop.abort();
      return { action: "finish" };
    }, { signal: stop.signal });`;
  const args = ["--input-type=module", "-e", script, path];
  const runs = await Promise.all([1, 2, 3].map(() => promisify(execFile)(process.execPath, args)));
  expect(new Set(runs.flatMap(({ stdout }) => stdout.trim().split("\n"))).size).toBe(60);
  expect((await new SqliteRegistry(open(path)).getItem("1")).pid).toBe(60);
});
