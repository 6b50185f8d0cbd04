import {
  FakeClock,
  MemoryQueue,
  MemoryRegistry,
  MemoryStorage,
  seedObject,
} from "@bagback/restore-core/testing";
import { expect, test } from "vitest";

const DAY = 86_400_000;

test("the fake clock fires timers in order, each at its own time", async () => {
  const clock = new FakeClock(0);
  const fired = [];
  const set = (name, ms) => clock.setTimer(ms, () => fired.push(`${name}@${clock.now()}`));
  set("late", 30);
  set("first", 10);
  set("second", 10);
  set("cancelled", 5)();
  await clock.advance(20);
  expect([fired, clock.now()]).toEqual([["first@10", "second@10"], 20]);
  await expect(clock.runUntil(new Promise((done) => clock.setTimer(DAY, () => done(7))))).resolves.toBe(7);
  expect(fired.at(-1)).toBe("late@30");
});

test("the fake clock gives up on work that can never finish", async () => {
  const clock = new FakeClock();
  await expect(clock.runUntil(new Promise(() => {}))).rejects.toThrow("stuck");
  const tick = () => clock.setTimer(1000, tick);
  tick();
  await expect(clock.runUntil(new Promise(() => {}), { withinMs: 5000 })).rejects.toThrow("unfinished");
});

test("a thaw takes its time on the clock, and the copy expires", async () => {
  const clock = new FakeClock(0);
  const storage = new MemoryStorage({ clock, thawMs: 100 });
  storage.put("a", "text");
  storage.freeze("a");
  await storage.thaw("a", { tier: "Bulk", days: 1 });
  expect(await storage.stat("a")).toMatchObject({ temperature: "thawing" });
  await clock.advance(100);
  expect(await storage.stat("a")).toMatchObject({ temperature: "warm", expiresAt: 100 + DAY });
  await clock.advance(DAY);
  await expect(storage.read("a")).rejects.toMatchObject({ code: "COLD" });
  expect(storage.thawRequests).toEqual(["a"]);
});

test("a message is pending until it is finished", async () => {
  const clock = new FakeClock(0);
  const queue = new MemoryQueue({ clock });
  await queue.send("topic", "1", { delayMs: DAY });
  expect(queue.pending("topic")).toEqual(["1"]);
  const stop = new AbortController();
  const handle = async () => {
    stop.abort();
    return { action: "finish" };
  };
  await clock.runUntil(queue.consume("topic", handle, { signal: stop.signal }));
  expect([queue.pending("topic"), clock.now()]).toEqual([[], DAY]);
});

test("seeding stores every copy and records its digests", async () => {
  const registry = new MemoryRegistry();
  const stores = { near: new MemoryStorage(), far: new MemoryStorage() };
  const seed = () => seedObject({ registry, stores, identifier: "a.edu/b", files: { "data/c": "abc" } });
  const { object, files } = await seed();
  const [{ copies, digests }] = files;
  expect(object).toMatchObject({ name: "b", fileCount: 1 });
  expect(digests.md5).toBe("900150983cd24fb0d6963f7d28e17f72");
  expect(copies.map(({ store, key }) => stores[store].get(key).length)).toEqual([3, 3]);
  expect(await registry.getFile("a.edu/b/data/c")).toEqual(files[0]);
  const again = await seed();
  expect(again.files).toEqual(files);
  expect(again.object.revision).not.toBe(object.revision);
});

test("a requeue reopens an item and is among the saves", async () => {
  const registry = new MemoryRegistry();
  const { id } = registry.addItem({ action: "bag", objectIdentifier: "a.edu/b" });
  await registry.updateItem(id, () => ({ status: "Started", retry: false, needsReview: true, pid: 7 }));
  expect(registry.requeue(id)).toMatchObject({ retry: true, needsReview: false, pid: 0 });
  expect(registry.saves.map(({ status }) => status)).toEqual(["Started", "Pending"]);
  expect(registry.saves[1].note).toMatch(/^Requeued for/);
});
