// Buckets whose removals come late, or only hide.
import { StorageError } from "@bagback/restore-core";
import { expect, test } from "vitest";
import { contentsOf, DAY, MINUTE, makeWorld, refusal, stagedOutside } from "./world.js";

/** A world whose space enforces a policy for `lapseMs` after it has been replaced. */
function withSlowPolicy(lapseMs, options) {
  const said = [];
  const log = { debug() {}, info() {}, error() {}, warn: (_, message) => said.push(message) };
  const world = makeWorld({ log, ...options });
  const { source, clock } = world;
  const { lock, unlock } = source.guard;
  const later = (change) => void clock.setTimer(lapseMs, change);
  source.guard.lock = async (id, rule) => {
    if (!source.locks.has(id)) return lock(id, rule);
    later(() => lock(id, rule));
    return true;
  };
  source.guard.unlock = async (id) => later(() => unlock(id));
  return { ...world, said };
}

test("a lock that lapses slowly is waited for aloud, and the space ends empty and writable", async () => {
  const { create, finish, source, said } = withSlowPolicy(10_000);
  expect(await finish(await create())).toMatchObject({ status: "SNAPSHOT_COMPLETE", warnings: [] });
  expect([contentsOf(source), source.locks.size]).toEqual([{}, 0]);
  expect(said).toEqual(Array(2).fill(expect.stringContaining("Waiting up to 2 minutes")));
});

test("a denial that outlasts any lapse is reported, and the items stay", async () => {
  const { create, finish, source, clock } = withSlowPolicy(DAY);
  const start = clock.now();
  await expect(finish(await create())).rejects.toMatchObject(refusal("FAILED", "The policy denies it."));
  expect(clock.now() - start).toBeLessThan(3 * MINUTE);
  expect(source.keys()).toContain("a.txt");
});

test("a denial is not waited for in a space that was never locked", async () => {
  const { create, finish, source, said } = withSlowPolicy(0, { rules: false });
  source.remove = () => Promise.reject(new StorageError("DENIED", "No such right."));
  await expect(finish(await create())).rejects.toMatchObject(refusal("FAILED", "No such right."));
  expect(said).toEqual([]);
});

test("an item that has gained a header since it was copied stays in the space", async () => {
  const { id, source, snapshots, finish } = await stagedOutside();
  const stat = source.stat.bind(source);
  source.stat = async (key, options) => {
    const object = await stat(key, options);
    return key === "a.txt" ? { ...object, verbatim: { expires: "0" } } : object;
  };
  await snapshots.complete(id, ["bag-1"]);
  await finish(id);
  expect(source.keys()).toEqual(["a.txt"]);
});

function keepVersions(store) {
  const remove = store.remove.bind(store);
  store.remove = (key, options) => remove(key, options).then(() => options?.onMarker?.());
}

const MARKERS = [expect.stringContaining("only added delete markers")];

test("a space that is emptied says that its versions stay", async () => {
  const { create, finish, source } = makeWorld();
  keepVersions(source);
  expect(await finish(await create())).toMatchObject({ status: "SNAPSHOT_COMPLETE", warnings: MARKERS });
});

test("a restored space that expires says that its versions stay", async () => {
  const { preserved, restore, finishRestoration, space, clock } = makeWorld();
  keepVersions(space("back"));
  const id = await restore(await preserved());
  await finishRestoration(id);
  await clock.advance(22 * DAY);
  expect(await finishRestoration(id)).toMatchObject({ status: "RESTORATION_EXPIRED", warnings: MARKERS });
});
