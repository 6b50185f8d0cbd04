// DuraCloud's own client fills a space of the stand-in, has it snapshotted and restored, and reads it back.
import { createHash, randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { unzipSync } from "fflate";
import { expect, onTestFinished, test } from "vitest";
import { LOGIN, PROPERTIES } from "../../../../test-support/durastore-stand-in.js";
import { startStoreClient } from "../../../../test-support/java/duracloud.js";
import { newDuraCloud, RESTORED } from "../durastore-support.js";
import { ID } from "../snapshot-support.js";

const ITEMS = {
  "a.txt": [Buffer.from("alpha"), { creator: "Ada Lovelace", sum: "1+1 = 2, 100%" }, "text/plain"],
  "b/é & ü+#%20;.txt": [Buffer.from("beta"), {}, "text/markdown"],
  "b/empty": [Buffer.alloc(0), { "content-file-path": "C:\\b\\empty" }, "application/octet-stream"],
  "c.gz": [gzipSync("gamma"), {}, "application/gzip"],
};
const FILM = randomBytes(3500);
const base64 = (bytes) => bytes.toString("base64");

/** Without what differs by its nature: the date of writing, and S3's id of the request. */
const lasting = (properties) =>
  Object.fromEntries(
    Object.entries(properties).filter(([name]) => !/modified$|^date$|request-id/i.test(name)),
  );

test("a space goes through a snapshot and a restore, and reads the same to DuraCloud's client", async () => {
  const { durastore, snapshots, photos, bag } = await newDuraCloud({ files: {} });
  const { ask, stop } = await startStoreClient({ port: durastore.port, ...LOGIN });
  onTestFinished(stop);
  const before = {};
  for (const [id, [bytes, properties, type]] of Object.entries(ITEMS)) {
    await ask("add", "photos", id, base64(bytes), properties, type);
    before[id] = lasting(await ask("properties", "photos", id));
  }
  expect(before["a.txt"]).toMatchObject({ creator: "Ada Lovelace", "content-size": "5" });
  await ask("chunk", "photos", "film & co.mov", base64(FILM), { director: "Agnes" }, 2000);
  const film = await ask("join", "photos", "film & co.mov");
  expect(await ask("list", "photos")).toHaveLength(7);
  expect(await ask("range", "photos", "a.txt", 1, 3)).toBe(btoa("lph"));
  expect(await ask("manifest", "photos")).toContain(`photos\ta.txt\t${before["a.txt"]["content-checksum"]}`);

  await ask("task", "create-snapshot", {
    spaceId: "photos",
    description: "Spring",
    userEmail: "a@example.org",
  });
  expect(await ask("space", "photos")).toMatchObject({ "snapshot-id": ID });
  await expect(ask("add", "photos", "late", "", {}, "text/plain")).rejects.toThrow("Unauthorized");
  const properties = await ask("read", "photos", PROPERTIES);
  expect(await snapshots.finish(ID)).toMatchObject({ status: "CLEANING_UP", items: 5, locked: true });
  photos.expire();
  expect(await snapshots.finish(ID)).toMatchObject({ status: "SNAPSHOT_COMPLETE", warnings: [] });
  expect(await ask("list", "photos")).toEqual([]);
  expect(await ask("space", "photos")).not.toHaveProperty("snapshot-id");
  await ask("add", "photos", "next", "", {}, "text/plain");

  expect(readdirSync(join(bag, "data")).sort()).toEqual(["a.txt", "b", "c.gz", "film & co.mov"]);
  expect(base64(readFileSync(join(bag, PROPERTIES)))).toBe(properties);
  const zip = unzipSync(Buffer.from(await ask("read", "x-snapshot-metadata", `${ID}.zip`), "base64"));
  expect(Object.keys(zip)).toHaveLength(4);
  for (const [name, bytes] of Object.entries(zip))
    expect(Buffer.from(bytes)).toEqual(readFileSync(join(bag, name)));

  const { restoreId } = JSON.parse(await ask("task", "restore-snapshot", { snapshotId: ID }));
  expect(await snapshots.finishRestoration(restoreId)).toMatchObject({
    status: "RESTORATION_COMPLETE",
    warnings: [],
  });
  for (const [id, [bytes]] of Object.entries(ITEMS)) {
    expect(await ask("read", RESTORED, id)).toBe(base64(bytes));
    expect(lasting(await ask("properties", RESTORED, id))).toEqual(before[id]);
  }
  expect(await ask("join", RESTORED, "film & co.mov")).toEqual(film);
  expect(film).toMatchObject({ bytes: base64(FILM), md5: createHash("md5").update(FILM).digest("hex") });
  expect(await ask("properties", RESTORED, "film & co.mov.dura-manifest")).toMatchObject({
    director: "Agnes",
  });
  expect(await ask("read", RESTORED, PROPERTIES)).toBe(properties);
  expect(await ask("list", RESTORED)).toHaveLength(10);
  expect(await ask("spaces")).toEqual(["photos", "x-snapshot-metadata", RESTORED]);
  expect(durastore.tasks).toEqual(["cleanup-snapshot", "complete-snapshot", "complete-restore"]);
});
