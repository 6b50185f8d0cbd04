// An archive with two deposits and a deletion, whose replica lies outside its folder.
import { join } from "node:path";
import { Archive } from "@bagback/restore-core/archive";
import { expect, test } from "vitest";
import { openArchive, PHOTOS, payloadOf, scratch } from "../archive/support.js";
import { copyOf } from "./copy.js";

async function expectVersions(archive) {
  const payloadAsOf = async (asOf) =>
    payloadOf(new URL((await archive.restore(PHOTOS, { asOf, out: scratch() })).url));
  expect(await archive.versions(PHOTOS)).toMatchObject([
    { kind: "deposit", actor: "ada" },
    { kind: "deposit" },
    { kind: "deletion" },
  ]);
  expect([await payloadAsOf(1), await payloadAsOf(3)]).toEqual([
    { "data/a.txt": "first\n" },
    { "data/a.txt": "second\n" },
  ]);
}

test("a registry of format version 2 has its versions, and its replica's mark names the owner", async () => {
  const archive = await openArchive(join(copyOf("archive-v2"), "archive"));
  await expectVersions(archive);
  await expect(archive.delete(PHOTOS)).rejects.toThrow("another archive, which was in /srv/archive on vault");
});

test("inventories of format version 1 give the same versions", async () => {
  const folder = scratch();
  await Archive.rebuild(folder, { from: [{ folder: join(copyOf("archive-v2"), "replica") }] });
  await expectVersions(await openArchive(folder));
});
