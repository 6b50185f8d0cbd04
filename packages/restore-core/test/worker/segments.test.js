// One bag on many workers.
import { expect, test } from "vitest";
import { StorageError } from "../../src/index.js";
import { sleep } from "../../src/shared/time.js";
import { createWorld, digest, HOUR, intercept, KiB, meterReads, noise, TAG_FILES } from "../restore/world.js";
import { drain, fulfil, handle, itemOf, successes, TOPICS } from "./crew.js";

const SEGMENTED = { segmentBytes: 24 * KiB, workers: 3 };

async function largeWorld(options) {
  const files = Object.fromEntries(
    Array.from({ length: 24 }, (_, n) => [`data/${n}`, noise(n === 9 ? 40 * KiB : 7 * KiB, n)]),
  );
  const world = await createWorld({ files: { ...TAG_FILES, ...files }, ...options });
  intercept(world.primary, "read", (read, key, { signal, ...rest }) =>
    sleep(world.clock, 10_000, signal).then(() => read(key, { signal, ...rest })),
  );
  return world;
}

async function expectDeliveredOnce(world) {
  await world.delivered();
  expect([successes(world).length, world.state.keys(), await world.openUploads()]).toEqual([
    1,
    ["restore/1/job"],
    [],
  ]);
}

test("three workers share one bag, read each byte once, and give a single worker's tar", async () => {
  const world = await largeWorld();
  await world.restore({ key: "alone.tar" });
  const read = meterReads(world.primary);
  const commits = intercept(world.destination.uploads, "complete");
  const { outcomes } = await fulfil(world, {}, SEGMENTED);
  await expectDeliveredOnce(world);
  expect(digest("md5", world.destination.get("photos.tar"))).toBe(
    digest("md5", world.destination.get("alone.tar")),
  );

  const segments = outcomes.filter(({ kind }) => kind === "segment");
  expect(new Set(segments.map(({ worker }) => worker)).size).toBe(3);
  expect([segments.filter(({ result }) => result).length, commits.length]).toEqual([1, 1]);
  expect(read.bytes).toBeLessThan(202 * KiB);
  const percents = world.registry.saves
    .flatMap(({ note }) => /^Restoring: (\d+)%.* segments are done/.exec(note)?.[1] ?? [])
    .map(Number);
  expect(percents).toEqual(percents.toSorted((a, b) => a - b));
  expect(percents.at(-1)).toBeGreaterThan(50);
});

test("one damaged segment fails the item and stops the others", async () => {
  const world = await largeWorld();
  world.spoil("data/1");
  const read = meterReads(world.primary);
  const { item } = await fulfil(world, {}, SEGMENTED);
  expect(item).toMatchObject({
    status: "Failed",
    needsReview: true,
    note: expect.stringContaining('"data/1"'),
  });
  expect([world.destination.keys(), world.state.keys(), await world.openUploads()]).toEqual([
    [],
    ["restore/1/job"],
    [],
  ]);
  expect(read.bytes).toBeLessThan(180 * KiB);
});

test("a segment is retried alone, and after its last attempt Requeue redoes no other", async () => {
  const world = await largeWorld();
  let down = true;
  intercept(world.primary, "read", (read, key, options) =>
    down && key === world.keyOf("data/1")
      ? Promise.reject(new StorageError("DENIED", "No."))
      : read(key, options),
  );
  const { id, item } = await fulfil(world, {}, SEGMENTED);
  expect(item).toMatchObject({
    status: "Started",
    retry: false,
    note: expect.stringContaining("failed 3 times"),
  });

  down = false;
  const read = meterReads(world.primary);
  await world.queue.send(TOPICS.bag, world.registry.requeue(id).id);
  await drain(world, SEGMENTED);
  await expectDeliveredOnce(world);
  expect(read.bytes).toBeLessThan(24 * KiB);
});

test("segments whose messages were lost are queued again", async () => {
  const world = await largeWorld();
  const sends = intercept(world.queue, "send", async (send, topic, ...rest) =>
    topic === TOPICS.segment && sends.length < 5 ? undefined : send(topic, ...rest),
  );
  await fulfil(world, {}, SEGMENTED);
  await expectDeliveredOnce(world);
});

test("a segment thaws a replica, and the note names the bad copy", async () => {
  const world = await largeWorld({ replicated: true });
  world.spoil("data/9");
  world.replica.freeze(world.keyOf("data/9"));
  const { item } = await fulfil(world, {}, { ...SEGMENTED, progressMs: HOUR });
  await expectDeliveredOnce(world);
  expect(item.note).toContain(world.primary.url(world.keyOf("data/9")));
});

test("when the upload vanishes, the bag starts again and the old segments are dropped", async () => {
  const world = await largeWorld();
  const id = world.request();
  await handle(world, "bag", id, SEGMENTED);
  await world.destination.uploads.abort((await world.openUploads())[0]);
  const outcomes = await drain(world, SEGMENTED);
  await expectDeliveredOnce(world);
  expect(outcomes.some(({ type }) => type === "skipped")).toBe(true);
  expect((await itemOf(world, id)).status).toBe("Success");
});
