import {
  createReadStream,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { builtInProfile } from "@bagback/bagit-stream";
import { readBag, writeBag } from "@bagback/bagit-stream/node";
import { StorageError } from "@bagback/restore-core";
import { Archive } from "@bagback/restore-core/archive";
import Database from "libsql";
import { describe, expect, test, vi } from "vitest";
import { bagAt } from "../../dist/backends/formats/bag-source.js";
import { EntryContent } from "../../dist/workflows/deposit/content.js";
import {
  BTR,
  collect,
  digest,
  keysIn,
  newArchive,
  noise,
  openArchive,
  PHOTOS,
  REPLICA,
  restoredPayload,
  STORAGE,
  scratch,
  UUID,
  untar,
  writeFolderBag,
} from "./support.js";

const MiB = 1024 * 1024;
const FIRST = { "data/a.txt": "alpha", "data/sub/b.txt": "beta", "data/empty": "" };
const typesOf = (events) => events.map((event) => event.event_type);

describe("a first deposit", () => {
  test("stores each file under a UUID in every store, with APTrust's metadata", async () => {
    const { archive, deposit, storage, replica, keyOf } = await newArchive({ replica: true });
    const result = await deposit({ ...FIRST, "data/two  spaces+é.txt": "odd" });
    expect(result).toMatchObject({
      identifier: PHOTOS,
      files: 4,
      size: 12,
      added: 4,
      kept: [],
      warnings: [],
    });
    expect(keysIn(storage)).toEqual(Array(4).fill(expect.stringMatching(UUID)));
    expect(keysIn(replica)).toEqual(keysIn(storage));

    const key = await keyOf("data/a.txt");
    expect(readFileSync(join(replica, key), "utf8")).toBe("alpha");
    expect((await archive.stores[STORAGE].stat(key)).metadata).toEqual({
      institution: "example.edu",
      bag: PHOTOS,
      bagpath: "data/a.txt",
      md5: digest("md5", "alpha"),
      sha256: digest("sha256", "alpha"),
    });
    const { metadata } = await archive.stores[REPLICA].stat(await keyOf("data/two  spaces+é.txt"));
    expect(metadata["bagpath-encoded"]).toBe("data%2Ftwo%20%20spaces%2B%C3%A9.txt");
    expect(metadata.bagpath).toBeUndefined();
  });

  test("records four digests, the time, the events and the descriptive fields", async () => {
    const { archive, top } = await newArchive({ replica: true });
    const info = `source-organization: Université\nBagIt-Profile-Identifier: ${BTR}\n`;
    const files = {
      ...FIRST,
      "bag-info.txt": Buffer.from(info, "latin1"),
      "aptrust-info.txt": "Title: Plates\nAccess: Restricted\n",
    };
    const bag = writeFolderBag(join(top, "photos"), files, { encoding: "ISO-8859-1" });
    utimesSync(join(bag, "data/a.txt"), 1e9, 1e9);
    await archive.deposit(bag, { institution: "Example.EDU" });

    expect(await archive.registry.getObject(PHOTOS)).toMatchObject({
      title: "Plates",
      access: "Restricted",
      sourceOrganization: "Université",
      profileIdentifier: BTR,
      tagEncoding: "ISO-8859-1",
    });
    const file = await archive.registry.getFile(`${PHOTOS}/data/a.txt`);
    expect(file.modifiedAt).toBe(1e12);
    expect(file.digests).toEqual(
      Object.fromEntries(["md5", "sha1", "sha256", "sha512"].map((name) => [name, digest(name, "alpha")])),
    );
    expect(typesOf(file.events)).toEqual(["message digest calculation", "ingestion", "replication"]);
  });

  test("keeps every file that a restore does not write anew", async () => {
    const { archive, deposit } = await newArchive();
    const kept = {
      "data/bagit.txt": "payload",
      "data/manifest-md5.txt": "payload too",
      "fetch.txt": "https://example.edu/x 7 data/bagit.txt\n",
      "manifest-notes/readme.txt": "notes",
      "tags/custom.txt": "Custom: yes\n",
    };
    await deposit(kept);
    const files = await collect(archive.registry.listFiles(await archive.registry.getObject(PHOTOS)));
    expect(files.map(({ path }) => path)).toEqual(Object.keys(kept));
  });

  test("sends a large file in parts", async () => {
    const { archive, deposit, keyOf, storage, replica } = await newArchive({ replica: true });
    const writePart = vi.spyOn(archive.stores[STORAGE].uploads, "writePart");
    const big = noise(14 * MiB + 3);
    await deposit({ "data/big": big });
    expect(writePart.mock.calls.map(([, { start, end }]) => end - start)).toEqual([8 * MiB, 6 * MiB + 3]);
    for (const folder of [storage, replica])
      expect(readFileSync(join(folder, await keyOf("data/big"))).equals(big)).toBe(true);
  });

  test.each([
    ["photos.tar", "photos"],
    ["photos.TGZ", "photos"],
    ["photos.v2.tar.gz", "photos.v2"],
    ["photos.b02.of03.tar", "photos"],
  ])("names %s %s", async (file, name) => {
    const { archive, top } = await newArchive();
    await writeBag([{ path: "a.txt", content: "alpha" }], join(top, file));
    const { identifier } = await archive.deposit(join(top, file), { institution: "example.edu" });
    expect(identifier).toBe(`example.edu/${name}`);
    expect(await restoredPayload(archive, identifier)).toEqual({ "data/a.txt": "alpha" });
  });

  test("names a stream after its top folder", async () => {
    const { archive, top } = await newArchive();
    await writeBag([{ path: "a.txt", content: "alpha" }], join(top, "photos.tgz"));
    const result = await archive.deposit(createReadStream(join(top, "photos.tgz")), {
      institution: "example.edu",
    });
    expect(result).toMatchObject({ identifier: PHOTOS, warnings: [] });
    expect(await restoredPayload(archive)).toEqual({ "data/a.txt": "alpha" });
  });

  test("warns of a profile break, and refuses it when the profile is asked for", async () => {
    const { deposit, storage } = await newArchive();
    const files = { ...FIRST, "bag-info.txt": `BagIt-Profile-Identifier: ${BTR}\n` };
    await expect(deposit(files, { profile: builtInProfile("btr") })).rejects.toMatchObject({
      code: "INVALID_BAG",
    });
    expect(keysIn(storage)).toEqual([]);
    const { warnings } = await deposit(files);
    expect(warnings.map(({ severity, expected }) => `${severity} ${expected}`)).toEqual([
      "warning Source-Organization",
      "warning Bagging-Date",
      "warning Payload-Oxum",
    ]);
  });
});

describe("a refused deposit", () => {
  test("of an invalid bag stores and records nothing", async () => {
    const { archive, top, storage } = await newArchive();
    const bag = writeFolderBag(join(top, "photos"), FIRST);
    writeFileSync(join(bag, "data/a.txt"), "ALPHA");
    const error = await archive.deposit(bag, { institution: "example.edu" }).catch((thrown) => thrown);
    expect(error.code).toBe("INVALID_BAG");
    expect(error.report.findings).toMatchObject([{ code: "CHECKSUM_MISMATCH", path: "data/a.txt" }]);
    expect(keysIn(storage)).toEqual([]);
    expect(await collect(archive.registry.listObjects())).toEqual([]);
  });

  test.each([
    [{ institution: "../etc" }, /domain name/],
    [{ institution: "" }, /domain name/],
    [{ name: ".." }, /cannot name a bag/],
    [{ name: "a/b" }, /slash/],
    [{ name: "x".repeat(241) }, /longer than 240/],
    [{ bag: "absent" }, /no file or folder/],
    [{ archive: "photos/data/archive" }, /inside the bag/],
  ])("with %j makes no archive", async ({ bag = "photos", archive = "archive", ...options }, message) => {
    const top = scratch();
    writeFolderBag(join(top, "photos"), FIRST);
    const deposit = Archive.deposit(join(top, archive), join(top, bag), {
      institution: "example.edu",
      ...options,
    });
    await expect(deposit).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringMatching(message),
    });
    expect(existsSync(join(top, archive))).toBe(false);
  });

  test.each([
    [{ "data/sub": "now a file" }, /"data\/sub" is a file in the bag/],
    [{ "data/a.txt/x": "now in a folder" }, /"data\/a.txt" is a folder in the bag/],
  ])("of %j would make a path both file and folder", async (files, message) => {
    const { archive, deposit } = await newArchive();
    await deposit(FIRST);
    await expect(deposit(files)).rejects.toThrow(message);
    expect(await restoredPayload(archive)).toEqual(FIRST);
  });

  test("does not make a missing disk's folder anew", async () => {
    const { deposit, top, replica, storage } = await newArchive({ replica: true });
    renameSync(join(top, "disk2"), join(top, "unplugged"));
    mkdirSync(join(top, "disk2"));
    await expect(deposit(FIRST)).rejects.toMatchObject({ code: "BUCKET_MISSING" });
    expect([existsSync(replica), keysIn(storage)]).toEqual([false, []]);
  });
});

describe("depositing again", () => {
  test("replaces changed files under new keys, keeps absent ones and leaves the rest", async () => {
    const { archive, deposit, keyOf, storage, replica } = await newArchive({ replica: true });
    await deposit({ ...FIRST, "aptrust-info.txt": "Title: Plates\n" });
    const [replaced, untouched] = [await keyOf("data/a.txt"), await keyOf("data/empty")];
    const second = { "data/a.txt": "ALPHA", "data/empty": "", "data/c.txt": "gamma" };
    const result = await deposit(second);

    expect(result).toMatchObject({
      added: 1,
      changed: 1,
      unchanged: 1,
      files: 5,
      strays: { removed: 0, left: 0 },
    });
    expect(result.kept).toEqual(["aptrust-info.txt", "data/sub/b.txt"]);
    expect(await keyOf("data/empty")).toBe(untouched);
    expect(keysIn(storage)).toHaveLength(6);
    expect(keysIn(replica)).toContain(replaced);
    expect(await restoredPayload(archive)).toEqual({ ...FIRST, ...second });

    const history = await archive.registry.getChecksums(`${PHOTOS}/data/a.txt`);
    expect(history.map(({ digests }) => digests.md5)).toEqual([
      digest("md5", "alpha"),
      digest("md5", "ALPHA"),
    ]);
    expect((await archive.registry.getFile(`${PHOTOS}/data/a.txt`)).events).toHaveLength(6);
    expect((await archive.registry.getObject(PHOTOS)).title).toBe("Plates");
  });

  test("repairs a missing or shortened copy, and with `rewrite` an altered one", async () => {
    const { archive, deposit, keyOf, storage, replica } = await newArchive({ replica: true });
    await deposit(FIRST);
    rmSync(join(replica, await keyOf("data/empty")));
    writeFileSync(join(storage, await keyOf("data/sub/b.txt")), "be");
    writeFileSync(join(storage, await keyOf("data/a.txt")), "ALPHA");
    const badPaths = async () =>
      (await archive.verify(PHOTOS, { allCopies: true })).badCopies.map(({ path }) => path);

    expect(await deposit(FIRST)).toMatchObject({ rewritten: 2, unchanged: 1 });
    expect(await badPaths()).toEqual(["data/a.txt"]);
    expect(await deposit(FIRST, { rewrite: true })).toMatchObject({ rewritten: 3 });
    expect(await badPaths()).toEqual([]);
    await archive.delete(PHOTOS, { earlierVersions: true });
    expect(keysIn(storage)).toHaveLength(3);
  });
});

describe("an interrupted deposit leaves the earlier version, and nothing else", () => {
  const SMALL = { "data/a.txt": "ALPHA", "data/z.txt": "omega" };
  const LARGE = { ...SMALL, "data/big": noise(14 * MiB) };

  async function check(second, interrupt, expected) {
    const world = await newArchive({ replica: true });
    await world.deposit(FIRST);
    const before = keysIn(world.storage);
    await expect(world.deposit(second, interrupt(world))).rejects.toMatchObject(expected);
    expect([keysIn(world.storage), keysIn(world.replica)]).toEqual([before, before]);
    expect(await collect(world.archive.stores[STORAGE].uploads.list(""))).toEqual([]);
    expect(await restoredPayload(world.archive)).toEqual(FIRST);
  }

  test("when it is cancelled", () =>
    check(
      LARGE,
      () => {
        const cancel = new AbortController();
        return { signal: cancel.signal, onProgress: ({ phase }) => phase === "storing" && cancel.abort() };
      },
      { name: "AbortError" },
    ));

  test("when the replica's disk fills up", () =>
    check(
      LARGE,
      ({ archive }) => {
        vi.spyOn(archive.stores[REPLICA].uploads, "writePart").mockRejectedValue(
          new StorageError("NO_SPACE", "Full."),
        );
      },
      { code: "NO_SPACE" },
    ));

  test("when a file that goes in parts is altered after it was validated", () =>
    check(
      LARGE,
      ({ archive: { registry }, top }) => {
        vi.spyOn(registry, "getObject").mockImplementationOnce((identifier) => {
          writeFileSync(join(top, "photos/data/big"), "spoiled", { flag: "r+" });
          return registry.getObject(identifier);
        });
      },
      { code: "BAG_CHANGED", message: expect.stringContaining("data/big") },
    ));

  test.each([
    ["is altered", (path) => writeFileSync(path, "OMEGA")],
    ["grows", (path) => writeFileSync(path, "omega!")],
    ["vanishes", (path) => rmSync(path)],
  ])("when a file %s after it was validated", (_, spoil) =>
    check(
      SMALL,
      ({ archive, top }) => {
        const { registry } = archive;
        vi.spyOn(registry, "getObject").mockImplementationOnce((identifier) => {
          spoil(join(top, "photos/data/z.txt"));
          return registry.getObject(identifier);
        });
      },
      { code: "BAG_CHANGED", message: expect.stringContaining("data/z.txt") },
    ),
  );
});

test("a deposit rides out a passing fault and a lost reply", async () => {
  const { archive, deposit, keyOf, storage } = await newArchive();
  const store = archive.stores[STORAGE];
  const reset = new StorageError("UNAVAILABLE", "Reset.");
  vi.spyOn(store, "write").mockRejectedValueOnce(reset);
  vi.spyOn(store.uploads, "begin").mockImplementationOnce(async (...args) => {
    await store.uploads.begin(...args);
    throw reset;
  });
  vi.spyOn(store.uploads, "writePart").mockRejectedValueOnce(reset);
  vi.spyOn(store.uploads, "complete").mockImplementationOnce(async (...args) => {
    await store.uploads.complete(...args);
    throw reset;
  });
  const big = noise(14 * MiB);
  await deposit({ "data/a.txt": "alpha", "data/big": big });
  expect(readFileSync(join(storage, await keyOf("data/big"))).equals(big)).toBe(true);
  expect(keysIn(storage)).toHaveLength(2);
  expect(await collect(store.uploads.list(""))).toEqual([]);
});

test("a file of a bag gives its ranges in order, and an earlier one again", async () => {
  const bytes = noise(3 * MiB);
  const bag = writeFolderBag(join(scratch(), "photos"), { "data/big": bytes });
  const spoiled = [];
  for await (const entry of readBag(bag, { mode: "fast" })) {
    if (entry.path !== "data/big") continue;
    const content = new EntryContent(bagAt(bag), entry);
    for (const [start, end] of [
      [0, 10],
      [10, 2 * MiB],
      [MiB + 1, 3 * MiB],
      [5, 7],
    ]) {
      spoiled.push(
        !Buffer.concat(await collect(content.read({ start, end }))).equals(bytes.subarray(start, end)),
      );
    }
    await content.passed;
    await content.close();
  }
  expect(spoiled).toEqual([false, false, false, false]);
});

test("a deposit that another command overtakes compares again, and is not swept", async () => {
  const { archive, deposit, folder, storage, top } = await newArchive();
  await deposit(FIRST);
  const other = await openArchive(folder);
  const store = archive.stores[STORAGE];
  const second = { ...FIRST, "data/new.txt": "new" };
  vi.spyOn(store, "write").mockImplementationOnce(async (...args) => {
    const written = await store.write(...args);
    await other.delete(`${PHOTOS}/data/a.txt`);
    const rival = writeFolderBag(join(top, "rival/photos"), {
      "data/sub/b.txt": "BETA",
      "data/new.txt": "new",
    });
    await other.deposit(rival, { institution: "example.edu" });
    expect(keysIn(storage)).toContain(args[0]);
    return written;
  });
  expect(await deposit(second)).toMatchObject({ added: 1, changed: 1, unchanged: 2 });
  expect(await restoredPayload(archive)).toEqual(second);
  await archive.delete(PHOTOS, { earlierVersions: true });
  expect(keysIn(storage)).toHaveLength(4);
});

test("a deposit that was given up for dead records nothing", async () => {
  const { archive, deposit, folder, storage } = await newArchive();
  const { nodeRuntime } = await import("@bagback/restore-core/node");
  const later = await openArchive(folder, {
    runtime: { ...nodeRuntime, now: () => Date.now() + 25 * 3600_000 },
  });
  const store = archive.stores[STORAGE];
  vi.spyOn(store, "write").mockImplementationOnce(async (...args) => {
    await later.clean();
    return store.write(...args);
  });
  await expect(deposit(FIRST)).rejects.toMatchObject({ code: "ABANDONED" });
  expect([await archive.registry.getObject(PHOTOS), keysIn(storage)]).toEqual([undefined, []]);
});

test("a deposit that is given up for dead just after its commit keeps its files", async () => {
  const { archive, deposit, folder } = await newArchive();
  // Another process found it silent before the commit, and acts on that only now.
  const other = new Database(join(folder, "registry.sqlite"));
  other.exec("CREATE TRIGGER given_up AFTER UPDATE ON objects BEGIN DELETE FROM drafts; END");
  other.close();
  await deposit(FIRST);
  await archive.clean();
  expect(await restoredPayload(archive)).toEqual(FIRST);
});

describe("delete", () => {
  test("marks a file, removes its copies and keeps its events, until it is deposited again", async () => {
    const { archive, deposit, keyOf, storage, replica } = await newArchive({ replica: true });
    await deposit(FIRST);
    const [identifier, key] = [`${PHOTOS}/data/a.txt`, await keyOf("data/a.txt")];
    expect(await archive.delete(identifier)).toMatchObject({
      kind: "file",
      files: 1,
      size: 5,
      strays: { removed: 2 },
    });
    expect([...keysIn(storage), ...keysIn(replica)]).not.toContain(key);
    await expect(archive.delete(identifier)).rejects.toMatchObject({ code: "DELETED" });

    const restored = await untar(new URL((await archive.restore(PHOTOS)).url));
    expect(restored["data/a.txt"]).toBeUndefined();
    expect(JSON.parse(restored["PremisEvents.json"])).toContainEqual(
      expect.objectContaining({ event_type: "deletion", generic_file_identifier: identifier }),
    );
    expect(await deposit(FIRST)).toMatchObject({ added: 1, unchanged: 2 });
    expect(await restoredPayload(archive)).toEqual(FIRST);
  });

  test("of an object takes all its files, and no other object's", async () => {
    const { archive, deposit, storage } = await newArchive();
    await deposit({ ...FIRST, "bag-info.txt": "Source-Organization: Earlier\n" });
    await deposit({ "data/x": "x" }, { name: "photos2" });
    expect(await archive.delete(PHOTOS)).toMatchObject({ kind: "bag", files: 4 });
    expect(keysIn(storage)).toHaveLength(1);
    await expect(archive.restore(PHOTOS)).rejects.toMatchObject({ code: "DELETED" });
    await expect(archive.restore(`${PHOTOS}/data/a.txt`)).rejects.toMatchObject({ code: "DELETED" });

    await deposit({ "data/a.txt": "again" });
    expect(await restoredPayload(archive)).toEqual({ "data/a.txt": "again" });
    const object = await archive.registry.getObject(PHOTOS);
    expect(object.sourceOrganization).toBeUndefined();
    expect(typesOf(await collect(archive.registry.listEvents(object)))).toEqual([
      "ingestion",
      "deletion",
      "ingestion",
    ]);
  });

  test("leaves a copy that cannot be removed for a later clean", async () => {
    const { archive, deposit, storage } = await newArchive();
    await deposit(FIRST);
    vi.spyOn(archive.stores[STORAGE], "remove").mockRejectedValueOnce(new StorageError("DENIED", "No."));
    expect((await archive.delete(`${PHOTOS}/data/a.txt`)).strays).toEqual({ removed: 0, left: 1 });
    expect((await archive.clean({ dryRun: true })).strays).toEqual({ removed: 1, left: 0 });
    expect(keysIn(storage)).toHaveLength(3);
    expect((await archive.clean()).strays).toEqual({ removed: 1, left: 0 });
    expect(keysIn(storage)).toHaveLength(2);
  });
});
