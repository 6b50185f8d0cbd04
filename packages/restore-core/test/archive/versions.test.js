// A deposit only adds, and every version can be had back until its deletion is ordered.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Archive } from "@bagback/restore-core/archive";
import { describe, expect, test, vi } from "vitest";
import {
  editSettings,
  keysIn,
  newArchive,
  openArchive,
  PHOTOS,
  payloadOf,
  REPLICA,
  restoredPayload,
  STORAGE,
  scratch,
  snapshot,
  untar,
  writeFolderBag,
} from "./support.js";

const ONE = { "data/a.txt": "alpha", "data/b.txt": "beta" };
const TWO = { "data/a.txt": "ALPHA!", "data/c.txt": "gamma" };

const asOf = (archive, version, identifier = PHOTOS) =>
  archive.restore(identifier, { asOf: version, out: scratch() });
const payloadAsOf = async (archive, version) => payloadOf(new URL((await asOf(archive, version)).url));

async function twoVersions(options) {
  const world = await newArchive({ replica: true });
  await world.deposit(ONE, { actor: "ada" });
  return { ...world, result: await world.deposit(TWO, options) };
}

test("a second deposit names what it replaced and kept, and both versions restore", async () => {
  const { archive, result, storage } = await twoVersions();
  expect(result).toMatchObject({
    version: 2,
    replaced: ["data/a.txt"],
    kept: ["data/b.txt"],
    earlierVersions: { files: 1, size: 5 },
    strays: { removed: 0, left: 0 },
  });
  expect(keysIn(storage)).toHaveLength(4);
  expect(await archive.versions(PHOTOS)).toMatchObject([
    { number: 1, kind: "deposit", actor: "ada", files: 2, size: 9 },
    { number: 2, kind: "deposit", actor: expect.stringContaining("@"), files: 3, size: 15 },
  ]);
  expect(await payloadAsOf(archive, 1)).toEqual(ONE);
  expect(await payloadAsOf(archive, 2)).toEqual({ ...ONE, ...TWO });
  expect(readFileSync(new URL((await asOf(archive, 1, `${PHOTOS}/data/a.txt`)).url), "utf8")).toBe("alpha");
  const events = JSON.parse((await untar(new URL((await asOf(archive, 1)).url)))["PremisEvents.json"]);
  expect(events).toHaveLength(7);
});

test("a version is found by its time, and one that is not there is named", async () => {
  const { archive } = await twoVersions();
  const [first] = await archive.versions(PHOTOS);
  expect(await payloadAsOf(archive, new Date(first.createdAt))).toEqual(ONE);
  for (const wrong of [0, 3, 1.5, new Date(first.createdAt - 1), new Date(Number.NaN)])
    await expect(asOf(archive, wrong)).rejects.toThrow(/has no version .* latest is number 2/);
  await expect(asOf(archive, 1, `${PHOTOS}/data/c.txt`)).rejects.toThrow(/Version 1 .* has no file/);
});

test("a dry run gives the deposit's result, and changes nothing", async () => {
  const { deposit, top, storage } = await newArchive();
  await deposit(ONE);
  const before = snapshot(storage);
  const preview = await deposit(TWO, { dryRun: true, replace: true });
  expect(snapshot(storage)).toEqual(before);
  expect(await deposit(TWO, { replace: true })).toEqual(preview);
  const options = { institution: "example.edu", dryRun: true };
  expect(await Archive.deposit(join(top, "none"), join(top, "photos"), options)).toMatchObject({
    version: 1,
    added: 2,
  });
  await expect(Archive.open(join(top, "none"))).rejects.toMatchObject({ code: "NO_ARCHIVE" });
});

test("`replace` makes the object exactly the bag, and a file left out can still be deleted", async () => {
  const { archive, result, storage } = await twoVersions({ replace: true });
  expect(result).toMatchObject({ kept: [], dropped: ["data/b.txt"], earlierVersions: { files: 2 } });
  expect([await restoredPayload(archive), await payloadAsOf(archive, 1)]).toEqual([TWO, ONE]);
  expect(await archive.delete(`${PHOTOS}/data/b.txt`)).toMatchObject({
    files: 0,
    earlierVersions: { files: 1 },
  });
  expect(keysIn(storage)).toHaveLength(3);
});

describe("delete", () => {
  test("takes a file from every version, which then comes back with a warning", async () => {
    const { archive, storage, replica } = await twoVersions();
    const identifier = `${PHOTOS}/data/a.txt`;
    expect(await archive.delete(identifier)).toMatchObject({
      files: 1,
      earlierVersions: { files: 1, size: 5 },
      strays: { removed: 4 },
    });
    expect([keysIn(storage).length, keysIn(replica).length]).toEqual([2, 2]);
    const { url, warnings } = await asOf(archive, 1);
    expect(await payloadOf(new URL(url))).toEqual({ "data/b.txt": "beta" });
    expect(warnings).toContainEqual(expect.objectContaining({ code: "DELETED_SINCE", path: "data/a.txt" }));
    await expect(asOf(archive, 1, identifier)).rejects.toMatchObject({ code: "DELETED" });
    await archive.delete(PHOTOS);
    expect(keysIn(storage)).toEqual([]);
    await expect(asOf(archive, 2)).rejects.toMatchObject({ code: "DELETED" });
  });

  test("of the earlier versions leaves the current one whole", async () => {
    const { archive, storage } = await twoVersions();
    const only = { earlierVersions: true };
    expect(await archive.delete(PHOTOS, only)).toMatchObject({
      files: 0,
      earlierVersions: { files: 1, size: 5 },
    });
    expect([keysIn(storage).length, await restoredPayload(archive)]).toEqual([3, { ...ONE, ...TWO }]);
    expect(await archive.delete(PHOTOS, only)).toMatchObject({ earlierVersions: { files: 0 } });
    expect(await archive.versions(PHOTOS)).toHaveLength(3);
  });

  test("of the earlier versions keeps the last good copy of today's bytes", async () => {
    const { archive, deposit, storage, keyOf } = await newArchive();
    await deposit(ONE);
    const old = await keyOf("data/a.txt");
    await deposit(ONE, { rewrite: true });
    writeFileSync(join(storage, await keyOf("data/a.txt")), "rot!!");
    const { notes, earlierVersions } = await archive.delete(PHOTOS, { earlierVersions: true });
    expect([notes, earlierVersions.files]).toEqual([
      [expect.stringMatching(/Kept an earlier copy of "data\/a.txt"/)],
      1,
    ]);
    expect(keysIn(storage)).toContain(old);
    expect(await payloadAsOf(archive, 1)).toEqual(ONE);
  });
});

test('with "versions": "latest", newer replaces older', async () => {
  const { deposit, folder, top, storage } = await newArchive();
  await deposit(ONE);
  editSettings(folder, { versions: "latest" });
  const archive = await openArchive(folder);
  const result = await archive.deposit(writeFolderBag(join(top, "photos"), TWO), {
    institution: "example.edu",
  });
  expect(result).toMatchObject({
    deletesReplaced: true,
    earlierVersions: { files: 0 },
    strays: { removed: 1, left: 0 },
  });
  expect([keysIn(storage).length, await restoredPayload(archive)]).toEqual([3, { ...ONE, ...TWO }]);
});

test('with "versions": "latest", a file that is stored again loses its earlier copy only once the new one is good', async () => {
  const { deposit, folder, top, storage, keyOf } = await newArchive();
  await deposit(ONE);
  const old = await keyOf("data/a.txt");
  editSettings(folder, { versions: "latest" });
  const archive = await openArchive(folder);
  const [store] = Object.values(archive.stores);
  const write = store.write.bind(store);
  vi.spyOn(store, "write").mockImplementation((key, bytes, options) =>
    write(key, options.metadata?.bagpath === "data/a.txt" ? Buffer.from("rot!!") : bytes, options),
  );
  const { strays } = await archive.deposit(join(top, "photos"), {
    institution: "example.edu",
    rewrite: true,
  });
  expect(strays).toEqual({ removed: 1, left: 1, reasons: [expect.stringContaining(old)] });
  expect(keysIn(storage)).toContain(old);

  writeFileSync(join(storage, await keyOf("data/a.txt")), ONE["data/a.txt"]);
  expect((await archive.clean()).strays).toEqual({ removed: 1, left: 0 });
});

test("a read-only replica's copies stay on record when a new store is filled", async () => {
  const { archive: first, deposit, folder, top, storage } = await newArchive({ replica: true });
  await deposit(ONE);
  const [main, replica] = first.settings.storage;
  const third = scratch();
  editSettings(folder, { storage: [main, { ...replica, readOnly: true }, { name: "third", folder: third }] });
  const archive = await openArchive(folder);
  expect(await archive.deposit(join(top, "photos"), { institution: "example.edu" })).toMatchObject({
    rewritten: 2,
  });
  for (const lost of [storage, third]) rmSync(lost, { recursive: true });
  expect(await restoredPayload(archive)).toEqual(ONE);
  expect((await archive.find(`${PHOTOS}/data/a.txt`)).file.copies.map(({ store }) => store)).toEqual([
    STORAGE,
    REPLICA,
    "third",
  ]);
});

describe("names that look alike", () => {
  const [DECOMPOSED, COMPOSED] = ["data/Jose\u0301.txt", "data/Jos\u00e9.txt"];

  test("with an accent spelled two ways are one file, whose earlier spelling stays in the earlier version", async () => {
    const { archive, deposit } = await newArchive();
    await deposit({ [DECOMPOSED]: "old" });
    expect(await deposit({ [COMPOSED]: "new" })).toMatchObject({
      kept: [],
      dropped: [DECOMPOSED],
      notes: ['"data/Jos\\u00e9.txt" looks like "data/Jose\\u0301.txt", but is another name.'],
    });
    expect([await restoredPayload(archive), await payloadAsOf(archive, 1)]).toEqual([
      { [COMPOSED]: "new" },
      { [DECOMPOSED]: "old" },
    ]);
    expect((await archive.delete(`${PHOTOS}/${DECOMPOSED}`)).notes).toEqual([
      expect.stringContaining("looks like"),
    ]);
  });

  test.each(["data/a b.txt ", "data/a\u00a0b.txt", "data/a  b.txt", "data/a b\u200b.txt"])(
    "such as %j are pointed out",
    async (path) => {
      const { deposit } = await newArchive();
      await deposit({ "data/a b.txt": "one" });
      expect(await deposit({ [path]: "two" })).toMatchObject({
        kept: ["data/a b.txt"],
        notes: [expect.stringContaining("looks like")],
      });
    },
  );

  test("in identifiers are pointed out", async () => {
    const { archive, deposit, top } = await newArchive();
    const named = async (name) =>
      (await archive.deposit(join(top, "photos"), { institution: "example.edu", name })).notes;
    expect((await deposit(ONE)).notes).toEqual([]);
    expect(await named("photos ")).toEqual([`"${PHOTOS} " looks like "${PHOTOS}", but is another name.`]);
    expect(await named("maps ")).toEqual([expect.stringContaining("cannot be seen")]);
  });
});
