// One test for each fault known in the recovery of Archivematica's Storage Service 0.23.
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { SqliteRecoveryStore } from "@bagback/restore-core/archive";
import { DiskStorage } from "@bagback/restore-core/fs";
import { nodeRuntime } from "@bagback/restore-core/node";
import { createRecovery } from "@bagback/restore-core/recovery";
import { MemoryStorage } from "@bagback/restore-core/testing";
import { expect, test } from "vitest";
import { intercept } from "../restore/intercept.js";
import {
  ASKED,
  bagOf,
  DECISION,
  digestsOf,
  emptySite,
  found,
  hex,
  LETTER,
  nameOf,
  OTHER,
  PIPELINE,
  pack,
  pointerOf,
  put,
  QUADS,
  quadsOf,
  receiver,
  siteWith,
  UUID,
} from "./site.js";

const BOTH = ["folder", "tar.gz"];

test.each([
  ["another package", "tar.gz", false, bagOf({}, { uuid: OTHER })],
  ["other contents under this UUID", "folder", false, bagOf({ [LETTER]: "Forged" })],
  ["another package, with nothing on record", "folder", true, bagOf({}, { uuid: OTHER })],
  ["other contents, with only the stored manifest to go by", "tar", true, bagOf({ [LETTER]: "Forged" })],
])("1: a valid bag with the right name replaces nothing if it is %s", async (_, form, adopted, files) => {
  const { damage, supply, recover, stored, inbox } = await siteWith(form, { adopted });
  const damaged = await damage();
  supply(await pack(form, files));
  expect(await recover()).toMatchObject({
    status: "failed",
    failure: expect.stringContaining("is not this package"),
  });
  expect(found(stored)).toEqual(digestsOf(damaged));
  expect(found(join(inbox, "backup"))).toEqual({});
});

test.each(BOTH)("2: a %s that does not read back is rolled back", async (form) => {
  const { archive, recovery, damage, supply, recover, stored } = await siteWith(form);
  const damaged = await damage({ [LETTER]: "Dear arXhivist,", "data/stray": "x", "bag-info.txt": undefined });
  supply();
  const writes = intercept(Object.values(archive.stores)[0], "write", (write, key, bytes, options) =>
    write(key, writes.length === 1 ? Buffer.from("A lying disk") : bytes, options),
  );
  const { status, failure, id } = await recover();
  expect([status, failure]).toEqual([
    "failed",
    expect.stringMatching(/does not read back.*put back as it was/),
  ]);
  expect(found(stored)).toEqual(digestsOf(damaged));
  expect((await recovery.listEvents({ request: id }))[1]).toMatchObject({
    type: "rollback",
    outcome: "success",
  });
});

test("3: each backup has a name of its own", async () => {
  const { damage, supply, recover, name } = await siteWith("tar");
  supply();
  const kept = [];
  for (const text of ["first", "second"])
    kept.push([await damage({ [LETTER]: text }), (await recover()).backup]);
  for (const [damaged, backup] of kept) {
    expect(backup.endsWith(`/${name}`)).toBe(true);
    expect(found(backup)).toEqual(digestsOf(damaged));
  }
});

test.each(BOTH)("4: a %s that is wholly missing is recovered", async (form) => {
  const { recovery, supply, recover, stored, good } = await siteWith(form);
  rmSync(stored.slice(0, stored.indexOf(QUADS) + 4), { recursive: true });
  expect(await recovery.checkFixity(UUID)).toMatchObject({
    success: false,
    message: "Package is missing from storage",
  });
  supply();
  const request = await recover();
  expect([request.status, request.backup]).toEqual(["recovered", undefined]);
  expect(found(stored)).toEqual(digestsOf(good));
});

test("5: a folder is replaced, not merged", async () => {
  const { damage, supply, recover, stored, good } = await siteWith("folder");
  const damaged = await damage({
    "data/objects/stray": "x",
    "notes.txt": "x",
    [LETTER]: undefined,
    [`${LETTER}/inner`]: "x",
  });
  supply();
  const { status, backup } = await recover();
  expect(status).toBe("recovered");
  expect(found(stored)).toEqual(digestsOf(good));
  expect(found(backup)).toEqual(digestsOf(damaged));
});

test("6: a failed approval leaves the package in sight of scans, and open to another request", async () => {
  const { recovery, supply, recover, name } = await siteWith("tar");
  expect(await recover()).toMatchObject({ status: "failed", failure: expect.stringContaining(name) });
  expect(await recovery.listPackages({ status: "UPLOADED", type: "AIP" })).toMatchObject({ total: 1 });
  supply();
  expect(await recover()).toMatchObject({ status: "recovered" });
});

test("7: a damaged archive, a non-bag or no copy at all fails in good order, and is notified", async () => {
  const { recovery, supply, recover, stored, good } = await siteWith("tar.gz");
  const { url, posts } = await receiver();
  await recovery.setNotificationSettings({ url });
  const copies = [
    { "": good[""].subarray(0, 900) },
    { "": "Plain text" },
    await pack("tar.gz", { "a.txt": "No bag" }),
    {},
  ];
  const failures = [];
  for (const copy of copies) {
    supply(copy);
    failures.push((await recover()).failure);
  }
  expect(failures).toEqual(
    ["Error extracting", "Error extracting", "Bag validation failed", "No copy was"].map((text) =>
      expect.stringContaining(text),
    ),
  );
  await recovery.deliver();
  expect(posts.map(({ body }) => body)).toEqual(
    [1, 2, 3, 4].map((id) => ({ event_id: id, message: "APPROVE (failed): Looks good", success: false })),
  );
  expect(await recovery.listPackages()).toMatchObject({ total: 1 });
  expect(found(stored)).toEqual(digestsOf(good));
});

test("8: a notification has a timeout, outlives a restart, and needs no particular reply or settings", async () => {
  const { recovery, open, supply, recover } = await siteWith("tar");
  supply();
  await recovery.setNotificationSettings({ url: " ", username: "" });
  expect(await recovery.getNotification((await recover()).id)).toBeUndefined();

  await recovery.setNotificationSettings({ url: (await receiver(() => {})).url });
  const { id, status } = await recover();
  await (await open({ postTimeoutMs: 50 })).deliver();
  expect([status, (await recovery.getNotification(id)).note]).toEqual([
    "recovered",
    expect.stringContaining("no answer"),
  ]);

  const { url, posts } = await receiver((response, count) =>
    response.writeHead(count === 1 ? 503 : 200).end("{}"),
  );
  await recovery.setNotificationSettings({ url });
  const statuses = [];
  for (const minutes of [1, 2, 3]) {
    const restarted = await open({ runtime: { ...nodeRuntime, now: () => Date.now() + minutes * 60_000 } });
    await restarted.deliver();
    statuses.push((await restarted.getNotification(id)).status);
  }
  expect(statuses).toEqual(["waiting", "delivered", "delivered"]);
  expect(posts.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
});

test("9: a bad user id changes nothing, and a deleted package is refused", async () => {
  const { recovery } = await siteWith("tar");
  const before = await recovery.getPackage(UUID);
  for (const userId of ["seven", 1.5, undefined]) {
    await expect(recovery.request({ ...ASKED, userId })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  }
  expect(await recovery.getPackage(UUID)).toEqual(before);
  await recovery.markDeleted(UUID, DECISION);
  await expect(recovery.request(ASKED)).rejects.toMatchObject({ code: "PACKAGE_DELETED" });
  expect(await recovery.listRequests()).toEqual([]);
});

test("10: nothing is left to clear up, and earlier leavings are in nobody's way", async () => {
  const { archive, damage, supply, recover, inbox, name } = await siteWith("tar.gz");
  put(join(inbox, "backup/backup"), { "": "Left by Archivematica" });
  await damage();
  supply();
  const files = () => Object.keys(found(archive.folder)).filter((path) => !path.includes(".sqlite"));
  const before = new Set(files());
  const { backup } = await recover();
  const added = files()
    .filter((path) => !before.has(path))
    .map((path) => join(archive.folder, path));
  expect(added.sort()).toEqual([
    expect.stringContaining(`/aips/${QUADS}/description.${UUID}.2-`),
    ...[name, `pointer.${UUID}.xml`].map((each) => join(dirname(backup), each)),
  ]);
});

test("11: storage and the recovery location may be different backends", async () => {
  const { inbox } = await emptySite();
  const [bucket, disk] = [new MemoryStorage(), new DiskStorage(inbox)];
  const locations = async () => [
    { uuid: "a", purpose: "AS", path: "memory://aips", backend: bucket, takesNew: true },
    { uuid: "b", purpose: "AR", path: inbox, backend: disk },
  ];
  const store = new SqliteRecoveryStore(":memory:");
  const recovery = createRecovery({ store, locations, state: new MemoryStorage(), runtime: nodeRuntime });
  const name = nameOf("folder");
  put(join(inbox, name), bagOf());
  await recovery.add({ from: { backend: disk, path: inbox }, name, pipeline: PIPELINE });
  bucket.put(`${QUADS}/${name}/${LETTER}`, "Damaged");
  const { id } = await recovery.approve((await recovery.request(ASKED)).id, DECISION);
  const { backup } = await recovery.carryOut(id);
  expect(readFileSync(join(backup, LETTER), "utf8")).toBe("Damaged");
  expect(hex(bucket.get(`${QUADS}/${name}/${LETTER}`))).toBe(hex(bagOf()[LETTER]));
});

test("12: each step is an event, replicas are used and repaired, administrators are told, and duplicates lose", async () => {
  const { recovery, open, damage, supply, approve, recover, stored, good, fullPath } = await siteWith("tar", {
    replica: true,
  });
  const { url, posts } = await receiver();
  await recovery.setNotificationSettings({ alertUrl: url });
  const replica = await fullPath((await recovery.getPackage(UUID)).replicas[0]);
  await damage();
  const asked = await Promise.allSettled(
    [recovery, await open(), recovery].map((each) => each.request(ASKED)),
  );
  expect(asked.map(({ reason }) => reason?.code ?? "made").sort()).toEqual([
    "ALREADY_REQUESTED",
    "ALREADY_REQUESTED",
    "made",
  ]);
  await recovery.deliver();
  expect(posts.map(({ body }) => body.text)).toEqual([expect.stringContaining("awaits a decision")]);

  const { id } = await approve((await recovery.getPackage(UUID)).openRequest);
  expect(found(stored)).toEqual(digestsOf(good));
  expect(
    (await recovery.listEvents({ request: id }))
      .map(({ type }) => type)
      .reverse()
      .join(),
  ).toBe(
    "request,approval,validation,backup,replacement,fixity check,metadata modification,fixity check,recovery",
  );
  expect(Buffer.from(await recovery.pointerFile(UUID)).toString()).toContain("<premis:eventType>recovery<");

  const damaged = await damage(undefined, replica);
  supply();
  const { backup } = await recover();
  expect(found(replica)).toEqual(digestsOf(good));
  expect(found(join(dirname(backup), "replica-1", nameOf("tar")))).toEqual(digestsOf(damaged));
});

test.each(BOTH)("13: a %s lands in its own place under its own name", async (form) => {
  const { damage, supply, recover, top, name, good } = await siteWith(form, { adopted: true });
  await damage();
  supply();
  await recover();
  const expected = Object.entries(digestsOf(good)).map(([path, digest]) => [join(QUADS, name, path), digest]);
  expect(found(join(top, "store"))).toEqual(Object.fromEntries(expected));
  expect(readdirSync(join(top, "store"))).toEqual(["5658"]);
});

test("14: a replica needs no renaming or change of owner, and a pointer file that it shares is not taken for its own", async () => {
  const { top, recovery, recover, inbox } = await emptySite();
  const good = await pack("tar", bagOf());
  const [stored, replica] = [
    ["store", UUID],
    ["replicas", OTHER],
  ].map(([folder, uuid]) => put(join(top, folder, quadsOf(uuid), nameOf("tar", uuid)), { "": "Damaged" }));
  const xml = pointerOf(good[""], nameOf("tar"), { note: `by creating replica ${OTHER}.` });
  const [, shared] = [UUID, OTHER].map((uuid) =>
    put(join(top, "internal", quadsOf(uuid), `pointer.${uuid}.xml`), { "": xml }),
  );
  const [store, pointers, replicas] = ["store", "internal", "replicas"].map((name) => ({
    folder: join(top, name),
  }));
  await recovery.adoptStore(store, { pipeline: PIPELINE, pointers, replicas: [replicas] });

  const supplied = put(join(inbox, nameOf("tar", OTHER)), good);
  expect(await recover()).toMatchObject({ status: "recovered", identity: { basis: "digest" }, warnings: [] });
  expect([found(stored), found(replica)]).toEqual([digestsOf(good), digestsOf(good)]);
  // A new file, which is the service's own whoever supplied the copy.
  expect(statSync(stored).ino).not.toBe(statSync(supplied).ino);
  expect(readFileSync(shared, "utf8")).toBe(xml);
});
