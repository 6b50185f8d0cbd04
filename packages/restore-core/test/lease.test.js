// How a lease's record is removed and swapped. The simulation covers claiming and renewing.
import { describe, expect, test } from "vitest";
import { nodeRuntime } from "../src/backends/node/index.js";
import { StorageError } from "../src/ports/errors.js";
import { StateFolder } from "../src/shared/state/folder.js";
import { Lease } from "../src/shared/state/lease.js";
import { FakeClock, MemoryStorage } from "../src/testing/index.js";
import { intercept } from "./restore/intercept.js";

const LEASE_MS = 60_000;

function openState() {
  const clock = new FakeClock();
  const store = new MemoryStorage({ clock });
  const runtime = { ...nodeRuntime, ...clock };
  const folder = new StateFolder(store, "", { runtime, clock, patienceMs: 1000, stallMs: 1000 });
  const claim = () => Lease.claim({ folder, name: "job", leaseMs: LEASE_MS, begin: () => ({}) });
  return { clock, store, claim };
}

const refuseConditions = (store) =>
  intercept(store, "remove", (remove, key, options) =>
    options.ifVersion ? Promise.reject(new StorageError("REJECTED", "Not implemented.")) : remove(key),
  );

describe.each([
  ["can", () => {}],
  ["cannot", refuseConditions],
])("in a store that %s remove on a condition", (_, prepare) => {
  test("a replaced holder leaves its successor's record alone", async () => {
    const { clock, store, claim } = openState();
    prepare(store);
    const stale = await claim();
    stale.abandon();
    await clock.advance(LEASE_MS + 1);
    const successor = await claim();

    await expect(stale.remove()).rejects.toMatchObject({ code: "BUSY" });

    await expect(claim()).rejects.toMatchObject({ code: "BUSY" });
    await successor.remove();
    expect(store.keys()).toEqual([]);
  });

  test("a holder removes its record though it never heard that its last save landed", async () => {
    const { store, claim } = openState();
    prepare(store);
    const lease = await claim();
    intercept(store, "write", async (write, ...args) => {
      await write(...args);
      throw new StorageError("REJECTED", "The reply makes no sense.");
    });
    await expect(lease.update()).rejects.toMatchObject({ code: "REJECTED" });

    await lease.remove();

    expect(store.keys()).toEqual([]);
  });
});

test("a store that refuses its own versions is not asked for ever", async () => {
  const { store, claim } = openState();
  const lease = await claim();
  const writes = intercept(store, "write", async (write, key, bytes) => {
    if (writes.length < 100) throw new StorageError("CHANGED", "It is not as the condition expects.");
    return write(key, bytes);
  });

  await expect(lease.update()).rejects.toMatchObject({ code: "CHANGED" });
});
