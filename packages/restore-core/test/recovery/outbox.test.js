import { expect, test, vi } from "vitest";
import { nodeRuntime } from "../../src/backends/node/index.js";
import { SqliteRecoveryStore } from "../../src/backends/sql/recovery-store.js";
import { BagbackError } from "../../src/index.js";
import { silentLog } from "../../src/ports/runtime.js";
import { deliverDue, makeDueNow, newEntry } from "../../src/shared/outbox.js";
import { FakeClock, MemoryStorage } from "../../src/testing/index.js";

async function setUp() {
  const [clock, state] = [new FakeClock(), new MemoryStorage()];
  const { outbox } = new SqliteRecoveryStore(":memory:");
  const timing = { clock, patienceMs: 1000, stallMs: 1000, leaseMs: 60_000 };
  const courier = { ...timing, runtime: { ...nodeRuntime, ...clock }, log: silentLog, outbox, state };
  const add = (id, body = id) => outbox.add(newEntry({ id, type: "mail", body }, clock.now()));
  await add("a");
  return { clock, outbox, add, deliver: (mail, signal) => deliverDue({ ...courier, signal }, { mail }) };
}

test("a message waits for a sender, and goes once however often it is added or delivered", async () => {
  const { outbox, add, deliver } = await setUp();
  await add("a", "again");
  await add("b");
  await deliver(undefined);
  expect(await outbox.list({ status: "waiting" })).toHaveLength(2);
  const send = vi.fn(async () => "Thanks.");
  await Promise.all([deliver(send), deliver(send)]);
  await deliver(send);
  expect(send.mock.calls.map(([{ body }]) => body)).toEqual(["a", "b"]);
  expect(await outbox.get("a")).toMatchObject({ status: "delivered", attempts: 1, note: "Thanks." });
});

test("the pause between tries doubles up to an hour", async () => {
  const { clock, outbox, deliver } = await setUp();
  const send = vi.fn(() => Promise.reject(new Error("Down.")));
  const pauses = [];
  while (pauses.length < 14) {
    await deliver(send);
    await deliver(send);
    pauses.push(((await outbox.get("a")).dueAt - clock.now()) / 1000);
    await clock.advance(pauses.at(-1) * 1000);
  }
  expect(pauses).toEqual([1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 3600, 3600]);
  expect(send).toHaveBeenCalledTimes(14);
});

test("a refused message is kept until someone hastens it", async () => {
  const { clock, outbox, deliver } = await setUp();
  const send = vi.fn().mockRejectedValueOnce(new BagbackError("REJECTED", "No such user."));
  await deliver(send);
  await clock.advance(60_000);
  await deliver(send);
  expect(await outbox.get("a")).toMatchObject({ status: "refused", note: "No such user." });
  await makeDueNow(outbox, await outbox.get("a"), clock.now());
  await deliver(send);
  expect(await outbox.get("a")).toMatchObject({ status: "delivered", attempts: 2 });
});

test("a process that is stopped hands over at once", async () => {
  const { outbox, deliver } = await setUp();
  const stop = new AbortController();
  const stopped = async (_, { signal }) => {
    stop.abort(new Error("Stop."));
    signal.throwIfAborted();
  };
  await expect(deliver(stopped, stop.signal)).rejects.toThrow("Stop.");
  await deliver(async () => undefined);
  expect(await outbox.get("a")).toMatchObject({ status: "delivered", attempts: 1 });
});
