// The stores describe themselves, and the database is only an index of them.
import { execFileSync } from "node:child_process";
import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { StorageError } from "@bagback/restore-core";
import { Archive } from "@bagback/restore-core/archive";
import { nodeRuntime } from "@bagback/restore-core/node";
import Libsql from "libsql";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { copyOf } from "../stored/copy.js";
import {
  digest,
  editSettings,
  keptLog,
  keysIn,
  newArchive,
  openArchive,
  PHOTOS,
  payloadOf,
  REPLICA,
  restoredPayload,
  STORAGE,
  scratch,
  untar,
  writeFolderBag,
} from "./support.js";

const ONE = { "data/a.txt": "alpha", "data/b.txt": "beta" };
const TWO = { "data/a.txt": "ALPHA!", "data/b.txt": "beta" };
const BY = { institution: "example.edu" };

const folderIn = (store, kind) => join(store, "inventories", kind, digest("sha256", PHOTOS));
const headsIn = (store) =>
  readdirSync(folderIn(store, "heads"))
    .sort()
    .map((name) => join(folderIn(store, "heads"), name));
const spoil = (path) => writeFileSync(path, readFileSync(path, "utf8").replace("a", "b"));

/** Gives the function that puts this moment's database back, and opens the archive. */
function backUp(folder) {
  const [path, copy] = [join(folder, "registry.sqlite"), join(scratch(), "copy.sqlite")];
  const database = new Libsql(path);
  database.exec(`VACUUM INTO '${copy}'`);
  database.close();
  return (archive, options) => {
    archive.close();
    loseDatabase(folder);
    cpSync(copy, path);
    return openArchive(folder, options);
  };
}

function loseDatabase(folder) {
  for (const ending of ["", "-wal", "-shm"])
    rmSync(join(folder, `registry.sqlite${ending}`), { force: true });
}

/** All that can be had from each version: its record, and its tar but for the day on which it was made. */
async function everyVersion(archive) {
  const all = [
    (await archive.find(PHOTOS)).object,
    await archive.registry.getChecksums(`${PHOTOS}/data/a.txt`),
  ];
  for (const version of await archive.versions(PHOTOS)) {
    const { url, warnings } = await archive.restore(PHOTOS, { asOf: version.number, out: scratch() });
    const files = Object.entries(await untar(new URL(url))).filter(
      ([name]) => !name.startsWith("tagmanifest"),
    );
    all.push(
      version,
      warnings,
      files.map(([name, bytes]) => [name, String(bytes).replace(/^Bagging-Date.*/m, "")]),
    );
  }
  return [
    ...all,
    await archive.registry.getFile(`${PHOTOS}/data/a.txt`).then(({ copies: _, ...file }) => file),
  ];
}

test("a bag can be put together again from a store by following the manual", async () => {
  const { archive, top, storage } = await newArchive();
  const bag = writeFolderBag(join(top, "photos"), { ...ONE, "bag-info.txt": "Source-Organization: Us\n" });
  mkdirSync(join(bag, "data/Box 2/empty"), { recursive: true });
  await archive.deposit(bag, BY);

  const [seal, ...body] = readFileSync(headsIn(storage)[0], "utf8").split(/(?<=\n)/);
  expect(seal).toBe(`bagback-inventory 1 ${digest("sha256", body.join(""))}\n`);
  const head = JSON.parse(body.join(""));
  const joined = ({ pages }) =>
    pages.map((page) => readFileSync(join(folderIn(storage, "pages"), page), "utf8")).join("");
  const lines = (paged) =>
    joined(paged)
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const files = [
    ...lines(head.files).map(({ path, keys }) => [path, readFileSync(join(storage, keys[0]), "utf8")]),
    ...Object.entries(head.bag.tagFiles).map(([path, paged]) => [path, joined(paged)]),
  ];
  expect(files).toEqual(
    ["bag-info.txt", ...Object.keys(ONE), "bagit.txt", "manifest-md5.txt"].map((path) => [
      path,
      readFileSync(join(bag, path), "utf8"),
    ]),
  );
  expect(lines(head.bag.emptyFolders)).toEqual(["data/Box 2/empty"]);
});

test("a rebuild from any one store, however it was copied, brings back every version", async () => {
  const { archive, deposit, top, storage, replica } = await newArchive({ replica: true });
  const library = Buffer.from([...Buffer.from("Source-Organization: "), 0xc1, 0xe8, 0xe1, 0xeb, 0x0a]);
  await archive.deposit(
    writeFolderBag(
      join(top, "photos"),
      { ...ONE, "data/gone": "x", "bag-info.txt": library },
      { encoding: "windows-1251" },
    ),
    BY,
  );
  await deposit(TWO);
  await archive.delete(`${PHOTOS}/data/gone`);
  const before = await everyVersion(archive);
  expect(JSON.stringify(before)).toContain("Библ");

  for (const store of [storage, replica]) {
    const [copy, folder] = [scratch(), scratch()];
    cpSync(store, copy, { recursive: true });
    // The older a file, the newer its time.
    for (const key of keysIn(copy))
      utimesSync(join(copy, key), 0, readFileSync(join(copy, key), "utf8") === "alpha" ? 2e9 : 1e9);
    const report = await Archive.rebuild(folder, { from: [{ folder: copy }] });
    expect(report).toMatchObject({ objects: [{ versions: 3, guessed: false }], unplaced: [], warnings: [] });
    expect(await everyVersion(await openArchive(folder))).toEqual(before);
  }
});

test('with "versions": "latest", a rebuild knows what was deleted though its replacement has gone too', async () => {
  const { archive: first, folder, top } = await newArchive();
  first.close();
  editSettings(folder, { versions: "latest" });
  const archive = await openArchive(folder);
  for (const text of ["alpha", "second", "third"])
    await archive.deposit(writeFolderBag(join(top, "photos"), { ...ONE, "data/a.txt": text }), BY);
  const before = await everyVersion(archive);
  archive.close();
  loseDatabase(folder);
  await Archive.rebuild(folder);
  expect(await everyVersion(await openArchive(folder))).toEqual(before);
});

describe("a database from an old backup", () => {
  test("made while a version was being stored catches up, and `clean` removes nothing of it", async () => {
    const { archive, deposit, folder, storage } = await newArchive({ replica: true });
    await deposit(ONE);
    let putBack;
    const store = archive.stores[STORAGE];
    vi.spyOn(store, "write").mockImplementationOnce((...args) => {
      putBack = backUp(folder);
      return store.write(...args);
    });
    await deposit(TWO);
    const log = keptLog();
    const { nodeRuntime } = await import("@bagback/restore-core/node");
    const old = await putBack(archive, { log, runtime: { ...nodeRuntime, hasEnded: () => true } });
    expect((await old.clean()).strays).toEqual({ removed: 0, left: 0 });
    expect(log.said).toEqual([expect.stringMatching(/behind the stores.*version 2/)]);
    expect([keysIn(storage).length, await restoredPayload(old)]).toEqual([3, TWO]);
  });

  test("delivers the current version, and replays a deletion without touching a later deposit", async () => {
    const { archive, deposit, folder, storage } = await newArchive();
    const putBack = backUp(folder);
    await deposit(ONE);
    await archive.delete(PHOTOS);
    await deposit(TWO);
    const before = keysIn(storage);
    const old = await putBack(archive);
    expect(await restoredPayload(old)).toEqual(TWO);
    await old.clean();
    expect(keysIn(storage)).toEqual(before);
  });

  test("removes no reserved key while a store that could have its head is unplugged", async () => {
    const { archive, deposit, top, storage } = await newArchive({ replica: true });
    vi.spyOn(archive.stores[REPLICA], "write").mockImplementation(async (key, ...rest) => {
      if (key.startsWith("owner/"))
        return Object.getPrototypeOf(archive.stores[REPLICA]).write.call(
          archive.stores[REPLICA],
          key,
          ...rest,
        );
      renameSync(join(top, "disk2"), join(top, "unplugged"));
      throw new StorageError("BUCKET_MISSING", "Gone.");
    });
    await expect(deposit({ "data/a": "a" })).rejects.toMatchObject({ code: "BUCKET_MISSING" });
    expect((await archive.clean()).strays).toMatchObject({
      removed: 0,
      reasons: [expect.stringContaining("could not be listed")],
    });
    renameSync(join(top, "unplugged"), join(top, "disk2"));
    expect([keysIn(storage).length, (await archive.clean()).strays, keysIn(storage)]).toEqual([
      1,
      { removed: 2, left: 0 },
      [],
    ]);
  });
});

test("a head in one store commits, and `clean` brings the other up to it", async () => {
  const log = keptLog();
  const { archive, deposit, replica } = await newArchive({ replica: true, log });
  await deposit(ONE);
  const store = archive.stores[REPLICA];
  const write = store.write.bind(store);
  const refusing = vi
    .spyOn(store, "write")
    .mockImplementation((key, ...rest) =>
      key.includes("/heads/") ? Promise.reject(new StorageError("NO_SPACE", "Full.")) : write(key, ...rest),
    );
  expect(await deposit(TWO)).toMatchObject({ version: 2 });
  expect([log.said, headsIn(replica).length]).toEqual([
    [expect.stringContaining("did not take the new inventory")],
    1,
  ]);
  refusing.mockRestore();
  await archive.clean();
  expect(headsIn(replica)).toHaveLength(2);
});

describe("a damaged inventory", () => {
  async function behindAndSpoiled(stores) {
    const world = await newArchive({ replica: true });
    await world.deposit(ONE);
    const putBack = backUp(world.folder);
    await world.deposit(TWO);
    const sound = readFileSync(headsIn(world.storage)[1]);
    for (const store of stores) spoil(headsIn(world[store])[1]);
    const log = keptLog();
    return { ...world, sound, log, archive: await putBack(world.archive, { log }) };
  }

  test("is reported, and another store's is used", async () => {
    const { archive, log } = await behindAndSpoiled(["storage"]);
    expect(await restoredPayload(archive)).toEqual(TWO);
    expect(log.said[0]).toMatch(/inventory .*aptrust.preservation.storage.* is damaged/);
  });

  test("in every store stops a restore of the current version, and any removal, until the next deposit", async () => {
    const { archive, top, storage } = await behindAndSpoiled(["storage", "replica"]);
    await expect(archive.restore(PHOTOS)).rejects.toThrow(/cannot take in.*is damaged.*--as-of 1/);
    await expect(archive.delete(PHOTOS)).rejects.toMatchObject({ code: "REMOVAL_REFUSED" });
    expect(await payloadOf(new URL((await archive.restore(PHOTOS, { asOf: 1 })).url))).toEqual(ONE);
    expect(await archive.deposit(join(top, "photos"), BY)).toMatchObject({ version: 3 });
    expect([await restoredPayload(archive), keysIn(storage).length]).toEqual([TWO, 4]);
  });

  test("in every store is guessed at by a rebuild, until it can be read", async () => {
    const { archive: old, folder, storage, sound } = await behindAndSpoiled(["storage", "replica"]);
    old.close();
    loseDatabase(folder);
    expect((await Archive.rebuild(folder)).objects).toMatchObject([{ versions: 2, guessed: true }]);
    const archive = await openArchive(folder);
    expect((await archive.verify(PHOTOS)).warnings[0].code).toBe("VERSION_GUESSED");
    expect(await restoredPayload(archive)).toEqual(TWO);
    await expect(archive.delete(PHOTOS)).rejects.toMatchObject({ code: "REMOVAL_REFUSED" });
    writeFileSync(headsIn(storage)[1], sound);
    expect(await archive.versions(PHOTOS)).toMatchObject([{ kind: "deposit" }, { kind: "deposit" }]);
  });

  test.each([
    ["head is missing", (store) => rmSync(headsIn(store)[0])],
    ["head is damaged", (store) => spoil(headsIn(store)[0])],
    ["pages are missing", (store) => rmSync(folderIn(store, "pages"), { recursive: true })],
  ])("stops a deletion if the only %s, and a deposit mends that", async (_, harm) => {
    const { archive, deposit, storage } = await newArchive();
    await deposit(ONE);
    harm(storage);
    await expect(archive.delete(PHOTOS)).rejects.toThrow(/Nothing was deleted.*deposit the bag again/);
    expect(keysIn(storage)).toHaveLength(2);
    await deposit(ONE);
    expect((await archive.delete(PHOTOS)).strays).toEqual({ removed: 2, left: 0 });
  });

  test("that is only cold is not taken for a missing one", async () => {
    const { archive, deposit } = await newArchive();
    await deposit(ONE);
    const store = archive.stores[STORAGE];
    const read = store.read.bind(store);
    vi.spyOn(store, "read").mockImplementation((key, options) =>
      key.startsWith("inventories/") ? Promise.reject(new StorageError("COLD", "Cold.")) : read(key, options),
    );
    await deposit(TWO);
    expect((await archive.delete(`${PHOTOS}/data/b.txt`)).strays.removed).toBe(1);
    expect(await restoredPayload(archive)).toEqual({ "data/a.txt": "ALPHA!" });
  });
});

describe("a copy of an archive whose stores lie outside it", () => {
  async function copied() {
    const [disk, copy, log] = [scratch(), scratch(), keptLog()];
    const world = await newArchive({ storage: { folder: disk } });
    await world.deposit(ONE);
    world.archive.close();
    cpSync(world.folder, copy, { recursive: true, preserveTimestamps: true });
    return {
      ...world,
      log,
      storage: join(disk, STORAGE),
      archive: await openArchive(world.folder),
      copy: await openArchive(copy, { log }),
    };
  }

  test("may read and add, but deletes nothing until it claims them", async () => {
    const { archive, copy, folder, top, storage, log } = await copied();
    await expect(copy.delete(PHOTOS)).rejects.toThrow(
      new RegExp(`belongs to another archive, which was in ${folder}.*store claim`),
    );
    expect([headsIn(storage).length, keysIn(storage).length]).toEqual([1, 2]);
    await copy.deposit(writeFolderBag(join(top, "photos"), TWO), BY);
    expect(log.said).toEqual([expect.stringContaining("belongs to another archive")]);
    expect(await restoredPayload(archive)).toEqual(TWO);

    expect(await copy.claimStores()).toEqual([
      { name: `store ${STORAGE}`, url: expect.any(String), earlierOwners: [expect.stringContaining(folder)] },
    ]);
    await expect(archive.delete(PHOTOS)).rejects.toMatchObject({ code: "REMOVAL_REFUSED" });
    expect((await copy.delete(PHOTOS)).strays.removed).toBe(3);
  });

  test("that claims them leaves alone the files of a deposit that the original is still making", async () => {
    const { archive, folder, top } = await copied();
    const [store] = Object.values(archive.stores);
    const write = store.write.bind(store);
    const runtime = { ...nodeRuntime, now: () => Date.now() + 2 * 86_400_000 };
    vi.spyOn(store, "write").mockImplementationOnce(async (...args) => {
      const written = await write(...args);
      const later = scratch();
      // Another process copies it, since closing a database's file here would drop this one's locks.
      execFileSync(process.execPath, [
        "-e",
        "fs.cpSync(...process.argv.slice(1), { recursive: true })",
        folder,
        later,
      ]);
      const copy = await openArchive(later, { runtime });
      await copy.claimStores();
      await copy.clean();
      return written;
    });
    await archive.deposit(writeFolderBag(join(top, "photos"), TWO), BY);
    expect(await restoredPayload(archive)).toEqual(TWO);
  });

  test("is not what a renamed folder is", async () => {
    const { archive, folder, top } = await copied();
    archive.close();
    renameSync(folder, join(top, "renamed"));
    expect((await (await openArchive(join(top, "renamed"))).delete(PHOTOS)).strays.removed).toBe(2);
  });

  test("can make a second history, which is kept and stops removal until a deposit settles it", async () => {
    const { archive, copy, top, storage } = await copied();
    await archive.deposit(writeFolderBag(join(top, "photos"), TWO), BY);
    const [ours, hidden] = [headsIn(storage)[1], join(top, "hidden")];
    renameSync(ours, hidden);
    await copy.deposit(writeFolderBag(join(top, "photos"), { "data/c.txt": "gamma" }), BY);
    renameSync(hidden, ours);

    for (const each of [archive, copy]) {
      expect((await each.verify(PHOTOS)).warnings[0]).toMatchObject({
        code: "TWO_HISTORIES",
        message: expect.stringContaining("version 2 and 3"),
      });
      expect(await payloadOf(new URL((await each.restore(PHOTOS, { asOf: 2 })).url))).toEqual(TWO);
      expect(await restoredPayload(each)).toEqual({ ...ONE, "data/c.txt": "gamma" });
    }
    await expect(archive.delete(PHOTOS)).rejects.toThrow(/two histories.*--replace/);
    expect(
      await archive.deposit(writeFolderBag(join(top, "photos"), TWO), { ...BY, replace: true }),
    ).toMatchObject({ version: 4 });
    await archive.delete(PHOTOS);
    expect(keysIn(storage)).toEqual([]);
  });
});

test("a store whose mark has vanished is taken for a disk that is not mounted", async () => {
  const { archive, deposit, replica } = await newArchive({ replica: true });
  await deposit(ONE);
  rmSync(replica, { recursive: true });
  mkdirSync(replica);
  for (const call of [() => deposit(TWO), () => archive.delete(PHOTOS)])
    await expect(call()).rejects.toThrow(/lost its owner's mark.*disk connected/);
  expect(readdirSync(replica)).toEqual([]);
  await archive.claimStores();
  expect(await deposit(ONE)).toMatchObject({ rewritten: 2 });
  expect(headsIn(replica)).toHaveLength(2);
});

describe("a disk that is not mounted, and leaves an empty folder,", () => {
  /** Gives the function that mounts it again. */
  function unmount(store) {
    renameSync(store, `${store}.away`);
    mkdirSync(store);
    return () => {
      rmSync(store, { recursive: true });
      renameSync(`${store}.away`, store);
    };
  }
  const warningsOf = async (archive) => (await archive.verify(PHOTOS)).warnings.map(({ code }) => code);

  test("is named as unchecked, and keeps its copies on record when the database catches up", async () => {
    const { archive, deposit, folder, replica } = await newArchive({ replica: true });
    await deposit(ONE);
    const putBack = backUp(folder);
    await deposit(TWO);
    const [old, mount] = [await putBack(archive), unmount(replica)];
    expect(await warningsOf(old)).toContain("STORE_UNCHECKED");
    mount();
    expect((await old.verify(PHOTOS, { allCopies: true })).goodCopies).toBe(4);
  });

  test("is noticed after a rebuild too", async () => {
    const { archive, deposit, folder, replica } = await newArchive({ replica: true });
    await deposit(ONE);
    archive.close();
    loseDatabase(folder);
    await Archive.rebuild(folder);
    unmount(replica);
    expect(await warningsOf(await openArchive(folder))).toContain("STORE_UNCHECKED");
  });
});

describe("an archive of the first release", () => {
  test("gets its inventories without a file being copied, and can then be rebuilt whole", async () => {
    const folder = copyOf("archive-v1");
    const [archive, storage] = [await openArchive(folder), join(folder, STORAGE)];
    const [before, keys] = [await everyVersion(archive), keysIn(storage)];
    await archive.clean();
    expect([headsIn(storage).length, keysIn(storage), await everyVersion(archive)]).toEqual([
      1,
      keys,
      before,
    ]);
    archive.close();
    loseDatabase(folder);
    await Archive.rebuild(folder);
    expect(await everyVersion(await openArchive(folder))).toEqual(before);
  });

  test("whose old database is put back after later deposits catches up", async () => {
    const [folder, top] = [copyOf("archive-v1"), scratch()];
    const archive = await openArchive(folder);
    await archive.deposit(writeFolderBag(join(top, "photos"), TWO), BY);
    const before = await everyVersion(archive);
    archive.close();
    loseDatabase(folder);
    cpSync(join(copyOf("archive-v1"), "registry.sqlite"), join(folder, "registry.sqlite"));
    expect(await everyVersion(await openArchive(folder))).toEqual(before);
  });

  test("keeps what its interrupted deposits left, and says so", async () => {
    const folder = copyOf("archive-v1");
    const database = new Libsql(join(folder, "registry.sqlite"));
    onTestFinished(() => database.close());
    database.exec(
      `INSERT INTO strays (store, key, multipart, deposit_id) VALUES ('${STORAGE}', 'reserved', 0, 'x'), ('${STORAGE}', 'never-written', 0, 'x'), ('${STORAGE}', 'deleted', 0, NULL)`,
    );
    for (const key of ["reserved", "deleted"]) writeFileSync(join(folder, STORAGE, key), key);
    expect((await (await openArchive(folder)).clean()).strays).toEqual({
      removed: 1,
      left: 1,
      reasons: [expect.stringMatching(/may have finished.*\/reserved$/s)],
    });
    expect(keysIn(join(folder, STORAGE)).filter((key) => !key.includes("-"))).toEqual(["reserved"]);
  });
});

test("a change made with `record` gets an inventory at the next deposit", async () => {
  const { archive, deposit, folder } = await newArchive();
  await deposit(ONE);
  const { file, object } = await archive.find(`${PHOTOS}/data/a.txt`);
  const events = [{ identifier: "e", event_type: "fixity check", date_time: "2026-01-01T00:00:00Z" }];
  archive.registry.record({ object: { ...object, title: "Plates" }, files: [{ ...file, events }], events });
  expect(await deposit(TWO)).toMatchObject({ version: 3 });
  const before = await everyVersion(archive);
  archive.close();
  loseDatabase(folder);
  await Archive.rebuild(folder);
  expect(await everyVersion(await openArchive(folder))).toEqual(before);
});
