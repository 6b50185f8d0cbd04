// However a store fails, the restore turns to another before the destination tires of waiting.
import { describe, expect, test } from "vitest";
import { StorageError } from "../../src/index.js";
import { createWorld, failureOf, hang, intercept } from "./world.js";

const IDLE_MS = 20_000;

const FAULTS = {
  "answers 500": () => Promise.reject(new StorageError("UNAVAILABLE", "The primary says InternalError.")),
  "throttles for ever": () => Promise.reject(new StorageError("THROTTLED", "The primary says SlowDown.")),
  hangs: (_, { signal }) => hang(signal),
};

/** As S3 does, the destination cuts a part whose next chunk is 20 s in coming. */
function cutIdleParts({ destination, clock }) {
  const cuts = [];
  intercept(destination.uploads, "writePart", (writePart, upload, part, body, options) => {
    const cut = deferred();
    async function* watched() {
      for (const chunks = body[Symbol.asyncIterator](); ; ) {
        const cancel = clock.setTimer(IDLE_MS, () => {
          cuts.push(part.number);
          cut.reject(new StorageError("UNAVAILABLE", "The destination says RequestTimeout."));
        });
        const { done, value } = await chunks.next().finally(cancel);
        if (done) return;
        yield value;
      }
    }
    return Promise.race([writePart(upload, part, watched(), options), cut.promise]);
  });
  return cuts;
}

function deferred() {
  const result = {};
  result.promise = new Promise((_, reject) => Object.assign(result, { reject }));
  return result;
}

/** The primary fails from the first read of the largest file on, so copying has begun. */
function failMidway(world, fault) {
  let hasFailed = false;
  intercept(world.primary, "read", (read, key, options) => {
    hasFailed ||= key === world.keyOf("data/huge");
    return hasFailed ? fault(key, options) : read(key, options);
  });
}

describe.each(Object.entries(FAULTS))("a store that %s", (_, fault) => {
  test("gives way to a warm copy before any part is cut", async () => {
    const world = await createWorld({ replicated: true });
    const cuts = cutIdleParts(world);
    failMidway(world, fault);
    const { badCopies } = await world.restore();
    await world.delivered();
    expect(cuts).toEqual([]);
    expect(badCopies).toContainEqual(expect.objectContaining({ store: "primary", problem: "unreachable" }));
  });

  test("is waited for aloud, and blamed, when there is no other", async () => {
    const world = await createWorld();
    cutIdleParts(world);
    failMidway(world, fault);
    expect((await failureOf(world.restore())).message).toMatch(/The primary says|The source sent nothing/);
    expect(world.logged.join("\n")).toMatch(/Waiting, and trying again/);
  });
});

test("a store that was hurried gets its full patience when the other copy proves cold", async () => {
  const world = await createWorld({ replicated: true });
  for (const key of world.replica.keys()) world.replica.freeze(key);
  const until = world.clock.now() + 25_000;
  intercept(world.primary, "read", (read, ...args) =>
    world.clock.now() < until ? FAULTS["answers 500"]() : read(...args),
  );
  const thaws = intercept(world.replica, "thaw");
  await world.restore();
  await world.delivered();
  expect(thaws).toEqual([]);
});
