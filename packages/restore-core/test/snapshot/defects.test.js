// What DuraCloud's bridge gets wrong, one test for each.
import { createHash } from "node:crypto";
import { StorageError } from "@bagback/restore-core";
import { parseHistoryEvent } from "@bagback/restore-core/snapshot";
import { expect, test } from "vitest";
import { intercept } from "../restore/intercept.js";
import {
  ACME,
  chunked,
  contentsOf,
  DAY,
  makeWorld,
  OTHER,
  PROPERTIES,
  preservedOutside,
  refusal,
  stagedOutside,
} from "./world.js";

const md5 = (text) => createHash("md5").update(text).digest("hex");
const refused = (call, code, text) => expect(call).rejects.toMatchObject(refusal(code, text));

test("1: complete counts only for a staged snapshot that waits for it, and a repeat changes nothing", async () => {
  const failed = makeWorld({ preservation: "outside" });
  failed.source.freeze("a.txt");
  const failedId = await failed.create();
  await refused(failed.snapshots.complete(failedId), "WRONG_STATE", "INITIALIZED");
  await refused(failed.finish(failedId), "ITEMS_REFUSED", '"a.txt"');
  await refused(failed.snapshots.complete(failedId), "WRONG_STATE", "FAILED_TO_TRANSFER_FROM_DURACLOUD");
  expect(failed.source.keys()).toEqual(["a.txt", "b/c.txt"]);

  const own = makeWorld();
  own.nodes.n2.write = () => Promise.reject(new StorageError("UNAVAILABLE", "Down."));
  const ownId = await own.create();
  await refused(own.finish(ownId), "FAILED", "Down.");
  await refused(own.snapshots.complete(ownId), "WRONG_STATE", "REPLICATING_TO_STORAGE");

  const { snapshots, id, source, finish } = await preservedOutside();
  source.put("a.txt", "alpha");
  expect(await snapshots.complete(id, ["bag-1"])).toMatchObject({
    status: "SNAPSHOT_COMPLETE",
    alternateIds: ["bag-1"],
  });
  await finish(id);
  expect(source.keys()).toEqual(["a.txt"]);
});

test("2: a finished job cannot be cancelled, failed or restarted, and a reported error can be", async () => {
  const world = await stagedOutside();
  const { snapshots, id } = world;
  await refused(snapshots.restore({ snapshotId: id }), "WRONG_STATE");
  await refused(snapshots.requestRestore({ snapshotId: id }), "WRONG_STATE");
  expect(await snapshots.fail(id, "No room")).toMatchObject({
    status: "ERROR",
    statusText: expect.stringContaining("No room"),
  });
  await snapshots.restart(id);
  expect(await world.finish(id)).toMatchObject({ status: "REPLICATING_TO_STORAGE", error: undefined });
  await snapshots.complete(id);
  await refused(snapshots.cancel(id), "WRONG_STATE", "CLEANING_UP");
  await world.finish(id);
  for (const call of ["cancel", "restart"])
    await refused(snapshots[call](id), "WRONG_STATE", "SNAPSHOT_COMPLETE");
  await refused(snapshots.fail(id, "Late"), "WRONG_STATE");
  expect((await snapshots.contents(id)).totalCount).toBe(3);

  const restoreId = await world.restore(id);
  await refused(snapshots.restartRestoration(restoreId), "WRONG_STATE", "RETRIEVING_FROM_STORAGE");
  await world.supply(restoreId, world.directory);
  await world.finishRestoration(restoreId);
  await refused(snapshots.cancelRestoration(restoreId), "WRONG_STATE", "RESTORATION_COMPLETE");
  expect(await snapshots.completeRetrieval(restoreId)).toMatchObject({ status: "RESTORATION_COMPLETE" });
});

test("3: a clean-up that fails is tried until it works, and the staff hear of it daily from the third day", async () => {
  const world = makeWorld({ rules: false });
  let isDenied = true;
  intercept(world.source, "remove", (remove, ...rest) =>
    isDenied ? Promise.reject(new StorageError("DENIED", "No right.")) : remove(...rest),
  );
  const id = await world.create();
  for (let halfDays = 0; halfDays < 10; halfDays++) {
    await refused(world.finish(id), "FAILED", "No right.");
    await world.clock.advance(DAY / 2);
  }
  isDenied = false;
  const stop = new AbortController();
  const running = world.snapshots.run({ signal: stop.signal });
  await world.clock.advance(1000);
  stop.abort();
  await running;
  expect([(await world.snapshots.get(id)).status, world.source.keys()]).toEqual(["SNAPSHOT_COMPLETE", []]);
  expect((await world.subjects()).slice(1)).toEqual([
    "Snapshot clean-up overdue",
    "Snapshot clean-up overdue",
    "Snapshot complete",
  ]);
});

test("4: content-properties.json is JSON, whatever the ids and properties hold", async () => {
  const world = makeWorld({ files: {} });
  const [key, metadata] = ['say "\\u\t', { 'na"me': 'C:\\new\n"\u0001', "content-size": "mine" }];
  world.source.put(key, "text", metadata);
  const id = await world.preserved({ description: " a=b\nsnapshot-id: x" });
  const bag = contentsOf(world.nodes.n1, `acme/${id}/`);
  expect(JSON.parse(bag["content-properties.json"])[0]).toMatchObject({
    [key]: { 'na"me': metadata['na"me'], "content-size": "4", "x-amz-meta-content-size": "mine" },
  });
  expect(bag[PROPERTIES]).toContain("\ndescription=\\ a\\=b\\nsnapshot-id\\: x\n");
});

test("5: any key comes back exactly, and none becomes a path that means something else", async () => {
  const odd = [
    "..",
    "../../up",
    "a",
    "line\nbreak",
    "cr\r",
    "/root",
    "x//y",
    "folder/",
    "./dot",
    "end ",
    "50%0A",
    "e\u0301",
    "n".repeat(1024),
    "bagback-renamed/x",
  ];
  const plain = ["a/b", "\u00e9", `q"uo'te`, "100%", "__proto__", "back\\slash"];
  const files = Object.fromEntries([...odd, ...plain].map((key, index) => [key, `content ${index}`]));
  const world = makeWorld({ files, rules: false });
  const id = await world.create();
  await world.finish(id);
  const paths = Object.keys(contentsOf(world.nodes.n1, `acme/${id}/data/`));
  expect(paths.filter((path) => !/^bagback-renamed\/[\da-f]{64}$/.test(path)).sort()).toEqual(plain.sort());
  expect(world.source.keys()).toEqual([]);
  await world.finishRestoration(await world.restore(id));
  const { [PROPERTIES]: _, ...back } = contentsOf(world.space("back"));
  expect(Object.entries(back).sort()).toEqual(Object.entries(files).sort());
});

const without = (name) => (directory) =>
  Object.fromEntries(Object.entries(directory).filter(([path]) => !path.startsWith(name)));
const changing = (path, change) => (directory) => ({ ...directory, [path]: change(directory[path]) });

test.each([
  [
    "6: a wrong SHA-256 in the manifest",
    changing("manifest-sha256.txt", (text) => `0000${text.slice(4)}`),
    '"a.txt": manifest-sha256.txt has another',
  ],
  [
    "6: an unlisted file",
    changing("data/extra", () => "extra"),
    '"data/extra": The snapshot has no such file',
  ],
  [
    "6: a line too many",
    changing("manifest-md5.txt", (text) => `${text}00  data/extra\n`),
    '"data/extra": manifest-md5.txt lists it',
  ],
  ["6: an altered file", changing("data/a.txt", () => "ALPHA"), '"a.txt": Expected md5'],
  [
    "6: altered properties",
    changing("content-properties.json", () => "[]"),
    '"content-properties.json": Expected size',
  ],
  ["8: a missing manifest", without("manifest-md5.txt"), '"manifest-md5.txt": It is missing'],
  ["8: a missing data folder", without("data/"), '"b/c.txt": It is missing'],
])("%s fails a restore before any upload, with a mail and a restart", async (_, spoil, text) => {
  const world = await preservedOutside();
  const restoreId = await world.restore(world.id);
  await world.supply(restoreId, spoil(world.directory));
  await refused(world.finishRestoration(restoreId), "DAMAGED", text);
  expect([world.space("back").keys(), (await world.subjects()).at(-1)]).toEqual([[], "Restore failed"]);

  await world.bridge.remove(`content/restorations/${restoreId}/data/extra`);
  expect(await world.snapshots.restartRestoration(restoreId)).toMatchObject({
    status: "STORAGE_RETRIEVAL_COMPLETE",
  });
  const reordered = changing("manifest-sha256.txt", (lines) => lines.split("\n").reverse().join("\r\n"));
  await world.supply(restoreId, reordered(world.directory));
  expect(await world.finishRestoration(restoreId)).toMatchObject({ status: "RESTORATION_COMPLETE" });
});

test("6: a destination that is not empty, at first or by the time of the upload, gets nothing", async () => {
  const world = makeWorld();
  const id = await world.preserved();
  await refused(world.restore(id, { spaceId: "photos" }), "DESTINATION_NOT_EMPTY", '"a.txt"');
  const restoreId = await world.restore(id);
  world.space("back").put("theirs", "text");
  await refused(world.finishRestoration(restoreId), "DESTINATION_NOT_EMPTY", '"theirs"');
  expect(world.space("back").keys()).toEqual(["theirs"]);
});

test("7: a chunked item is joined, and keeps its custom properties", async () => {
  const files = chunked("R&D.mp4", ["one ", "two ", "three"], md5("one two three"));
  const world = makeWorld({ files, rules: false });
  world.source.put("R&D.mp4.dura-manifest", files["R&D.mp4.dura-manifest"], { director: "Varda" });
  const id = await world.create();
  expect(await world.finish(id)).toMatchObject({ items: 1, bytes: 13 });
  expect(world.source.keys()).toEqual([]);
  await world.finishRestoration(await world.restore(id));
  expect(contentsOf(world.space("back"))["R&D.mp4"]).toBe("one two three");
  expect(await world.space("back").stat("R&D.mp4")).toMatchObject({
    metadata: { director: "Varda" },
    headers: { contentType: "video/mp4" },
  });
});

test("9: restore spaces of long names differ, and a call that fails blocks no other", async () => {
  const world = makeWorld();
  const spaceIds = [];
  for (const spaceId of ["one", "two"].map((end) => `a-name-of-more-than-22-letters-${end}`)) {
    world.space(spaceId).put("a", "text");
    const snapshotId = await world.preserved({ spaceId });
    let failures = 1;
    intercept(world.options.catalogue, "add", (add, ...rest) =>
      failures-- > 0 ? Promise.reject(new Error("Down.")) : add(...rest),
    );
    await expect(world.snapshots.restore({ snapshotId })).rejects.toThrow("Down.");
    spaceIds.push((await world.snapshots.restore({ snapshotId })).destination.spaceId);
    await refused(world.snapshots.restore({ snapshotId }), "RESTORE_UNDER_WAY");
  }
  expect(new Set(spaceIds).size).toBe(2);
  for (const spaceId of spaceIds) expect(spaceId).toMatch(/^[a-z\d-]{1,22}-2030-01-01-00-00-00$/);
});

test("10: nothing of a long restore expires before the promised date", async () => {
  const world = makeWorld({ daysToExpireRestore: 2 });
  const restoreId = await world.restore(await world.preserved());
  const back = world.space("back");
  const isLate = () => world.clock.now() > Date.UTC(2030, 0, 3);
  intercept(back, "write", (write, key, ...rest) =>
    key === "a.txt" || isLate()
      ? write(key, ...rest)
      : Promise.reject(new StorageError("UNAVAILABLE", "Down.")),
  );
  await refused(world.finishRestoration(restoreId), "FAILED");
  expect(back.keys()).toEqual(["a.txt"]);
  await world.clock.advance(3 * DAY);
  await world.finishRestoration(restoreId);
  await world.clock.advance(2 * DAY - 1);
  await back.applyLifecycle(world.clock.now());
  await world.finishRestoration(restoreId);
  expect(back.keys()).toHaveLength(3);
  await world.clock.advance(1);
  await world.finishRestoration(restoreId);
  expect(back.keys()).toEqual([]);
});

test("11: events of one instant keep their order, staging is the newest while it waits, and quotes are escaped", async () => {
  const world = makeWorld({ preservation: "outside" });
  const id = await world.create({ userEmail: "o'brien@example.org" });
  await world.finish(id);
  await world.finish(id);
  expect((await world.snapshots.history(id)).items.map(({ history }) => history)).toEqual([
    `[{'snapshot-action':'SNAPSHOT_STAGED'},{'snapshot-id':'${id}'}]`,
    `[{'snapshot-action':'SNAPSHOT_INITIATED'},{'initiating-user':'o\\u0027brien@example.org'},{'snapshot-id':'${id}'}]`,
  ]);
  const alternateIds = [`it's "a"\\`, "b"];
  await world.snapshots.complete(id, alternateIds);
  const [{ history }] = (await world.snapshots.history(id)).items;
  expect(parseHistoryEvent(history)["alternate-ids"]).toEqual(alternateIds);
  expect(JSON.parse(history.replaceAll("'", '"'))[2]).toEqual({ "alternate-ids": alternateIds });
  for (const text of ["plain words", "[1]", '"text"', "[{'a':{}}]", "null"])
    expect(parseHistoryEvent(text)).toBeUndefined();
});

test("12: an account reaches only its own snapshots, and a host only selects a configured store", async () => {
  const world = makeWorld();
  const id = await world.preserved();
  const restoreId = await world.restore(id);
  const other = world.snapshots.forAccount("other");
  expect([other.stores(), await other.list(), await other.restorations(), await other.spaces()]).toEqual([
    [OTHER],
    [],
    [],
    [],
  ]);
  for (const call of ["get", "contents", "history", "complete", "restart", "cancel"])
    await refused(other[call](id), "UNKNOWN_SNAPSHOT");
  for (const call of ["addHistory", "fail"]) await refused(other[call](id, "text"), "UNKNOWN_SNAPSHOT");
  for (const call of ["restore", "requestRestore"])
    await refused(other[call]({ snapshotId: id }), "UNKNOWN_SNAPSHOT");
  await refused(other.get(id, { alternate: true }), "UNKNOWN_SNAPSHOT");
  for (const call of ["getRestoration", "completeRetrieval", "restartRestoration", "cancelRestoration"])
    await refused(other[call](restoreId), "UNKNOWN_RESTORATION");
  for (const call of ["create", "attend"])
    await refused(other[call]({ host: ACME.host, spaceId: "photos" }), "UNKNOWN_STORE");
  await refused(
    other.create({ spaceId: "photos", snapshotId: "acme_1_photos_2031-01-01-00-00-00" }),
    "INVALID_ARGUMENT",
    "account",
  );
  await refused(world.create({ host: "elsewhere.example" }), "UNKNOWN_STORE");
  await refused(world.restore(id, { host: OTHER.host }), "UNKNOWN_STORE");
  expect(await world.snapshots.forAccount("acme").get(id, { alternate: true })).toMatchObject({
    snapshotId: id,
  });
});

test("13: each mistake has its code, totals count every page, and ids are in UTC", async () => {
  const world = await stagedOutside({
    files: { a: "1", "b/1": "2", "b/2": "3", "b/\u{1F600}": "4", b0: "5" },
  });
  const { snapshots, id } = world;
  await refused(world.create(), "SNAPSHOT_UNDER_WAY", id);
  await refused(world.create({ spaceId: "photos/b" }), "SNAPSHOT_UNDER_WAY", "overlaps");
  await refused(world.create({ spaceId: "void" }), "EMPTY_SPACE");
  await refused(snapshots.contents("nothing"), "UNKNOWN_SNAPSHOT");
  await refused(snapshots.contents(id, { page: -1 }), "INVALID_ARGUMENT");
  world.space("more").put("a", "1");
  const mistakes = [
    { snapshotId: "../x" },
    { snapshotId: "acme_1_more_2030-02-30-00-00-00" },
    { userEmail: "a@b\nBcc: c@d" },
    { host: undefined },
  ];
  for (const mistake of mistakes)
    await refused(world.create({ spaceId: "more", ...mistake }), "INVALID_ARGUMENT");

  const second = await world.create({ spaceId: "more", snapshotId: "acme_1_more_2029-06-01-12-00-00" });
  expect(await world.finish(second)).toMatchObject({ snapshotDate: Date.UTC(2029, 5, 1, 12) });
  await snapshots.complete(second, ["taken"]);
  await refused(snapshots.complete(id, ["free", "taken"]), "ALTERNATE_ID_TAKEN", '"taken"');
  expect(await snapshots.list({ status: "REPLICATING_TO_STORAGE" })).toMatchObject([
    { snapshotId: id, alternateIds: [] },
  ]);
  expect(await snapshots.totals()).toMatchObject({ totalCount: 2, totalFiles: 8 });

  expect(await snapshots.contents(id, { prefix: "b/", page: 1, pageSize: 2 })).toMatchObject({
    totalCount: 3,
    items: [{ contentId: "b/\u{1F600}" }],
  });
  expect((await snapshots.contents(id, { pageSize: 0 })).items).toHaveLength(6);
  await snapshots.addHistory(id, "");
  expect(await snapshots.history(id, { pageSize: 1 })).toMatchObject({ totalCount: 2, items: [{}] });
  expect(await snapshots.history(id, { page: 5, pageSize: 1 })).toEqual({ totalCount: 2, items: [] });
});
