// Archives on disk whose records are old, lost or copied. The stores say what is true.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { Archive, openRecovery } from "@bagback/restore-core/archive";
import { describe, expect, onTestFinished, test } from "vitest";
import { scratch } from "../archive/support.js";
import {
  ASKED,
  bagOf,
  DECISION,
  digestsOf,
  found,
  hex,
  LETTER,
  nameOf,
  OTHER,
  PIPELINE,
  pack,
  put,
  QUADS,
  siteWith,
  UUID,
} from "./site.js";

const repacked = (form) => pack(form, bagOf({}, { date: "2024-01-01" }));
const descriptionsBeside = (path) =>
  readdirSync(dirname(path))
    .filter((name) => name.startsWith("description."))
    .map((name) => join(dirname(path), name));

const replicaStore = (top) => join(top, "replica", readdirSync(join(top, "replica"))[0]);

async function open(folder) {
  const archive = await Archive.open(folder);
  const recovery = await openRecovery(archive);
  onTestFinished(() => {
    recovery.close();
    archive.close();
  });
  return recovery;
}

/** Saves the database, and returns what puts it back and opens the archive again. */
function saveRecords({ archive, recovery }) {
  const isRecords = (name) => name.startsWith("recovery.sqlite");
  const files = () =>
    readdirSync(archive.folder)
      .filter(isRecords)
      .map((name) => join(archive.folder, name));
  const saved = files()
    .filter((path) => !path.endsWith("-shm"))
    .map((path) => [path, readFileSync(path)]);
  return ({ lose = false } = {}) => {
    recovery.close();
    for (const path of files()) rmSync(path);
    for (const [path, bytes] of lose ? [] : saved) writeFileSync(path, bytes);
    return open(archive.folder);
  };
}
const loseRecords = (site) => saveRecords(site)({ lose: true });

/** A new archive that has `folder` as a read-only store. */
async function archiveReading(folder) {
  const home = join(scratch(), "new");
  (await Archive.init(home)).close();
  const settings = JSON.parse(readFileSync(join(home, "bagback.json")));
  settings.storage.push({ name: "old", folder, readOnly: true });
  writeFileSync(join(home, "bagback.json"), JSON.stringify(settings));
  return open(home);
}

describe("a rebuild", () => {
  test.each(["folder", "tar.gz"])("brings back a %s from a read-only replica alone", async (form) => {
    const { top, recovery, supply, recover } = await siteWith(form, { replica: true });
    supply(await repacked(form));
    await recover();
    const { name, type, pipeline, storedAt, size, checksum } = await recovery.getPackage(UUID);
    const before = found(join(top, "replica"));
    const rebuilt = await archiveReading(replicaStore(top));
    expect(await rebuilt.rebuild()).toEqual({
      packages: [UUID],
      warnings: [expect.stringContaining("Only 1 of its 2 stores")],
    });
    const held = await rebuilt.getPackage(UUID);
    expect(held).toMatchObject({ name, type, pipeline, storedAt, size });
    expect([held.checksum, held.lastCheck]).toEqual([checksum, undefined]);
    expect(await rebuilt.pointerFile(UUID)).toEqual(await recovery.pointerFile(UUID));
    expect(await rebuilt.listEvents()).toContainEqual(
      expect.objectContaining({ type: "approval", agent: "admin" }),
    );
    expect(await rebuilt.checkFixity(UUID)).toMatchObject({ success: true });
    expect(await rebuilt.rebuild()).toEqual({ packages: [], warnings: [] });
    expect(found(join(top, "replica"))).toEqual(before);
  });

  test("passes over a damaged description, and enters a lost copy so that its replica can mend it", async () => {
    const site = await siteWith("folder", { replica: true });
    const [{ uuid, path }] = (await site.recovery.getPackage(UUID)).replicas;
    const [description] = descriptionsBeside(site.stored);
    writeFileSync(description, readFileSync(description, "utf8").replace(PIPELINE, OTHER));
    rmSync(site.stored, { recursive: true });
    const recovery = await loseRecords(site);
    expect((await recovery.rebuild()).warnings).toEqual(
      ["It is damaged.", "is missing."].map((text) => expect.stringContaining(text)),
    );
    expect(await recovery.getPackage(UUID)).toMatchObject({ pipeline: PIPELINE, replicas: [{ uuid, path }] });
    expect(descriptionsBeside(site.stored)).toHaveLength(2);
    await recovery.carryOut((await recovery.approve((await recovery.request(ASKED)).id, DECISION)).id);
    expect(found(site.stored)).toEqual(digestsOf(site.good));
  });

  test("without a description learns the digests from a valid copy, and says what it guessed", async () => {
    const site = await siteWith("tar", { replica: true });
    const replica = await site.fullPath((await site.recovery.getPackage(UUID)).replicas[0]);
    for (const path of [site.stored, replica].flatMap(descriptionsBeside)) rmSync(path);
    rmSync(join(site.archive.folder, "pointers"), { recursive: true });
    await site.damage();
    const recovery = await loseRecords(site);
    expect((await recovery.rebuild()).warnings).toEqual(
      ["pipeline is guessed", "did not pass", "a valid bag", "pointer file is lost"].map((text) =>
        expect.stringContaining(text),
      ),
    );
    expect((await recovery.getPackage(UUID)).checksum.value).toBe(hex(site.good[""]));
    expect(await recovery.checkFixity(UUID)).toMatchObject({ success: false, changed: [{ path: LETTER }] });
  });

  test.each([
    ["by its pointer file", false],
    ["whole, once its records have described it", true],
  ])("enters a package of the first release %s", async (_, isDescribed) => {
    const folder = join(scratch(), "archive");
    cpSync(new URL("../fixtures/services-v1", import.meta.url), folder, { recursive: true });
    const first = await open(folder);
    const { checksum, pipeline } = await first.getPackage(UUID);
    if (isDescribed) await first.checkFixity(UUID);
    const recovery = await loseRecords({ archive: { folder }, recovery: first });
    const warnings = isDescribed ? [] : [expect.stringContaining("pipeline is guessed")];
    expect(await recovery.rebuild()).toEqual({
      packages: [UUID],
      warnings: expect.arrayContaining(warnings),
    });
    const held = await recovery.getPackage(UUID);
    expect([held.checksum, held.pipeline === pipeline]).toEqual([checksum, isDescribed]);
    expect(await recovery.checkFixity(UUID)).toMatchObject({ success: false });
  });
});

test("a description of format version 1 is enough to enter and check its package", async () => {
  const recovery = await archiveReading(
    fileURLToPath(new URL("../fixtures/described-package-v1", import.meta.url)),
  );
  expect(await recovery.rebuild()).toEqual({ packages: [UUID], warnings: [] });
  expect(await recovery.getPackage(UUID)).toMatchObject({ pipeline: PIPELINE, type: "AIP" });
  expect(await recovery.checkFixity(UUID)).toMatchObject({ success: true });
});

describe("old records", () => {
  test("learn of a package when it is asked for, and that it was deleted", async () => {
    const site = await siteWith("tar");
    const putBack = saveRecords(site);
    const other = put(join(site.top, nameOf("folder", OTHER)), bagOf({}, { uuid: OTHER }));
    await site.recovery.addPackage(other, { pipeline: PIPELINE });
    await site.recovery.markDeleted(UUID, DECISION);
    const recovery = await putBack();
    await expect(recovery.addPackage(other, { pipeline: OTHER })).rejects.toMatchObject({
      code: "PACKAGE_EXISTS",
    });
    expect(await recovery.getPackage(OTHER)).toMatchObject({ pipeline: PIPELINE });
    expect(await recovery.getPackage(UUID)).toMatchObject({ status: "DELETED" });
  });

  test("let nobody decide again on a request of an adopted package that was carried out", async () => {
    const site = await siteWith("folder", { adopted: true });
    await site.recovery.checkFixity(UUID);
    const { id } = await site.recovery.request(ASKED);
    const putBack = saveRecords(site);
    site.supply(await repacked("folder"));
    await site.approve(id);
    const recovery = await putBack();
    await expect(recovery.reject(id, DECISION)).rejects.toMatchObject({ code: "ALREADY_DECIDED" });
    expect(await recovery.checkFixity(UUID)).toMatchObject({ success: true });
  });

  test("give no verdict while the newer description is damaged, and go by the pointer file once it is gone", async () => {
    const site = await siteWith("tar");
    const putBack = saveRecords(site);
    site.supply(await repacked("tar"));
    await site.recover();
    const recovery = await putBack();
    const newest = descriptionsBeside(site.stored).sort().at(-1);
    writeFileSync(newest, "{}");
    expect(await recovery.checkFixity(UUID)).toMatchObject({
      success: null,
      message: expect.stringContaining("behind the stores"),
    });
    rmSync(newest);
    const forged = await pack("tar", bagOf({ [LETTER]: "Forged" }));
    const pointer = join(site.archive.folder, "pointers", QUADS, `pointer.${UUID}.xml`);
    const [xml, good] = [readFileSync(pointer, "utf8"), await repacked("tar")];
    for (const [objects, success] of [
      [forged, false],
      [good, true],
    ]) {
      put(site.stored, objects);
      writeFileSync(pointer, xml.replace(hex(good[""]), hex(objects[""])));
      expect(await recovery.checkFixity(UUID)).toMatchObject({ success });
    }
    expect((await recovery.getPackage(UUID)).checksum.value).toBe(hex(good[""]));
  });

  test("do not let an added package overwrite a pointer file", async () => {
    const site = await siteWith("tar");
    const xml = await site.recovery.pointerFile(UUID);
    rmSync(dirname(site.stored), { recursive: true });
    const recovery = await loseRecords(site);
    const add = (objects) => recovery.addPackage(site.supply(objects), { pipeline: PIPELINE });
    await expect(add(await repacked("tar"))).rejects.toThrow("describes other bytes");
    await add(site.good);
    expect(await recovery.pointerFile(UUID)).toEqual(xml);
  });
});

test("a copied archive folder changes nothing in a store outside it, and says what to do", async () => {
  const { top, archive, recovery, damage, supply, fullPath, recover } = await siteWith("tar", {
    replica: true,
  });
  expect(existsSync(join(replicaStore(top), "owner"))).toBe(true);
  const replica = await fullPath((await recovery.getPackage(UUID)).replicas[0]);
  await damage(undefined, replica);
  supply();
  const before = found(join(top, "replica"));
  cpSync(archive.folder, join(top, "copy"), { recursive: true });
  const copy = await open(join(top, "copy"));
  const { warnings } = await copy.carryOut((await copy.approve((await copy.request(ASKED)).id, DECISION)).id);
  expect(warnings[0]).toMatch(/was not repaired.*belongs to another archive.*bagback store claim/);
  expect(found(join(top, "replica"))).toEqual(before);
  expect(await recover()).toMatchObject({ status: "recovered", warnings: [] });
});
