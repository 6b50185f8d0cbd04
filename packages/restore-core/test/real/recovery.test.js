// Archivematica's own packages and the real packers, on disk and on S3.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { createS3Client, S3Storage } from "@bagback/restore-core/s3";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { corpora, hasCorpora, pythonProgram } from "../../../../test-support/peers.js";
import { startVersity } from "../../../../test-support/servers.js";
import {
  bagOf,
  emptySite,
  found,
  hex,
  LETTER,
  nameOf,
  OTHER,
  PIPELINE,
  pack,
  put,
  QUADS,
  quadsOf,
  UUID,
} from "../recovery/site.js";

const SAMPLES = [
  ["AIP", "20200513054116-5658e603-277b-4292-9b58-20bf261c8f88.7z"],
  ["AIC", "aicsmall_aic-4781e745-96bc-4b06-995c-ee59fddf856d.7z"],
];
const READ_POINTER = `
import json, sys, xml.etree.ElementTree as tree
root = tree.parse(sys.stdin.buffer)
texts = lambda name: [each.text for each in root.iterfind(".//{*}" + name)]
print(json.dumps({
  "digests": texts("messageDigest"), "sizes": texts("size"), "event": texts("eventType")[-1],
  "stages": [each.get("TRANSFORMALGORITHM") for each in root.iterfind(".//{*}transformFile")],
}))`;

const sevenZip = (cwd, ...args) => execFileSync("7z", args, { cwd });
const pointerIn = async (recovery, uuid) =>
  JSON.parse(
    execFileSync(pythonProgram("python"), ["-c", READ_POINTER], { input: await recovery.pointerFile(uuid) }),
  );

function flip(path) {
  const bytes = readFileSync(path);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(path, bytes);
}

let s3;
let buckets = 0;
beforeAll(async () => {
  s3 = await startVersity();
});
afterAll(() => s3?.stop());

/** `fileOf` gives the plain file that a stored copy is, on either kind of store. */
async function siteOn(kind) {
  const env = {
    AWS_ACCESS_KEY_ID: s3.credentials.accessKeyId,
    AWS_SECRET_ACCESS_KEY: s3.credentials.secretAccessKey,
  };
  const newBucket = async () => ({
    bucket: await s3.createBucket(`aips-${++buckets}`),
    endpoint: s3.endpoint,
    region: s3.region,
  });
  const storage = kind === "S3" ? await newBucket() : undefined;
  const site = await emptySite({ env, storage });
  const fileOf = (held) =>
    storage ? join(s3.folder, storage.bucket, "aips", held.path) : site.fullPath(held);
  // Through the store, since a gateway keeps checksums of its own beside each file.
  const damage = async ({ path }, inner = "") => {
    const store = Object.values(site.archive.stores)[0];
    const bytes = readFileSync(
      (await fileOf({ ...(await site.recovery.listPackages()).packages[0], path })) + inner,
    );
    bytes[bytes.length >> 1] ^= 1;
    await store.write(`aips/${path}${inner}`, bytes);
  };
  return { ...site, fileOf, damage, newBucket };
}

describe.each(["disk", "S3"])("on %s", (kind) => {
  test.skipIf(!hasCorpora).each(SAMPLES)(
    "Archivematica's %s is damaged and recovered, as it was and packed anew",
    async (type, name) => {
      const { top, archive, recovery, inbox, recover, fileOf, damage } = await siteOn(kind);
      const sample = join(corpora, "archivematica", name);
      const held = await recovery.addPackage(sample, { pipeline: PIPELINE });
      const [stored, asked] = [await fileOf(held), { package: held.uuid }];
      expect(held.type).toBe(type);
      await damage(held);
      const damaged = found(stored);
      expect(await recovery.checkFixity(held.uuid)).toMatchObject({
        success: false,
        message: "Incorrect package checksum",
      });

      put(join(inbox, name), {
        "": readFileSync(join(corpora, "archivematica", SAMPLES.find(([other]) => other !== type)[1])),
      });
      expect((await recover(asked)).failure).toContain("is not this package");
      flip(put(join(inbox, name), { "": readFileSync(sample) }));
      expect((await recover(asked)).failure).toContain("Error extracting file");
      expect(found(stored)).toEqual(damaged);

      put(join(inbox, name), { "": readFileSync(sample) });
      const { status, backup } = await recover(asked);
      expect([status, found(stored), found(backup)]).toEqual(["recovered", found(sample), damaged]);

      sevenZip(top, "x", sample);
      rmSync(join(inbox, name));
      sevenZip(top, "a", "-m0=lzma", join(inbox, name), basename(name, ".7z"));
      expect(await recover(asked)).toMatchObject({ status: "recovered", identity: { basis: "manifests" } });
      const bytes = readFileSync(stored);
      expect(await pointerIn(recovery, held.uuid)).toEqual({
        digests: [hex(bytes)],
        sizes: [`${bytes.length}`],
        event: "recovery",
        stages: ["lzma"],
      });
      expect(await recovery.checkFixity(held.uuid)).toMatchObject({ success: true });
      expect(readdirSync(join(archive.folder, "scratch"))).toEqual([]);
    },
  );

  test.skipIf(!hasCorpora)(
    "Archivematica's AIP as a folder is recovered, and bagit-python agrees",
    async () => {
      const { recovery, inbox, recover, fileOf, damage } = await siteOn(kind);
      sevenZip(inbox, "x", join(corpora, "archivematica", SAMPLES[0][1]));
      const held = await recovery.addPackage(join(inbox, basename(SAMPLES[0][1], ".7z")), {
        pipeline: PIPELINE,
      });
      await damage(held, "/data/objects/hello.txt");
      expect((await recovery.checkFixity(held.uuid)).changed).toMatchObject([
        { path: "data/objects/hello.txt" },
      ]);
      expect(await recover({ package: held.uuid })).toMatchObject({ status: "recovered" });
      execFileSync(pythonProgram("bagit.py"), ["--validate", "--quiet", await fileOf(held)]);
    },
  );

  test("a tar of several parts is recovered", async () => {
    const { recovery, inbox, recover, fileOf, damage } = await siteOn(kind);
    const supplied = put(
      join(inbox, nameOf("tar")),
      await pack("tar", bagOf({ "data/objects/film": randomBytes(22 << 20) })),
    );
    const held = await recovery.addPackage(supplied, { pipeline: PIPELINE });
    await damage(held);
    expect(await recover()).toMatchObject({ status: "recovered" });
    expect(found(await fileOf(held))).toEqual(found(supplied));
  });
});

test("a bucket is adopted, with a replica that only its contents give away", async () => {
  const { top, recovery, recover, newBucket } = await siteOn("disk");
  const place = { ...(await newBucket()), prefix: "old/" };
  const bucket = new S3Storage({ client: createS3Client(s3.clientOptions), bucket: place.bucket });
  const key = `old/${QUADS}/${nameOf("folder")}`;
  for (const [path, content] of Object.entries({ ...bagOf(), [LETTER]: "Damaged", "data/stray": "x" })) {
    await bucket.write(`${key}/${path}`, Buffer.from(content));
  }
  const stored = join(s3.folder, place.bucket, key);
  const replica = put(join(top, "replicas", quadsOf(OTHER), nameOf("folder", OTHER)), bagOf());
  await recovery.adoptStore(place, { pipeline: PIPELINE, replicas: [{ folder: join(top, "replicas") }] });
  expect(await recover()).toMatchObject({ status: "recovered", identity: { verdict: "proven" } });
  expect(found(stored)).toEqual(found(replica));
});

test("a tar.bz2 of several streams, as pbzip2 writes it, is added and recovered", async () => {
  const { recovery, inbox, recover, fileOf, damage } = await siteOn("disk");
  const tar = (
    await pack(
      "tar",
      bagOf({ "data/objects/noise": randomBytes(4 << 20), "data/objects/zeros": Buffer.alloc(3 << 20) }),
    )
  )[""];
  const packIn = (pieceBytes) => {
    const starts = Array.from(
      { length: Math.ceil(tar.length / pieceBytes) },
      (_, index) => index * pieceBytes,
    );
    const streams = starts.map((start) =>
      execFileSync("bzip2", { input: tar.subarray(start, start + pieceBytes), maxBuffer: 1 << 24 }),
    );
    return put(join(inbox, nameOf("tar.bz2")), { "": Buffer.concat(streams) });
  };
  const held = await recovery.addPackage(packIn(900_000), { pipeline: PIPELINE });
  await damage(held);
  expect((await recovery.checkFixity(UUID)).problems[0]).toContain("damaged or cut short");
  const supplied = packIn(tar.length);
  expect(await recover()).toMatchObject({ status: "recovered" });
  expect(found(await fileOf(held))).toEqual(found(supplied));
  expect(await pointerIn(recovery, UUID)).toMatchObject({
    digests: [found(supplied)[""]],
    stages: ["bzip2", "tar"],
  });
});

describe("a 7z", () => {
  const folder = nameOf("folder");
  const names = ["ü 日本", "-rf", "a = b", "*", "@list", "empty"];
  const files = bagOf(
    Object.fromEntries(names.map((name) => [`data/objects/${name}`, name === "empty" ? "" : name])),
  );

  async function packed(switches, prepare = () => {}) {
    const { top, recovery } = await emptySite();
    prepare(put(join(top, folder), files));
    sevenZip(top, "a", ...switches, nameOf("7z"), folder);
    return { top, add: () => recovery.addPackage(join(top, nameOf("7z")), { pipeline: PIPELINE }) };
  }

  test.each(["-m0=bzip2", "-m0=copy", "-ms=off", "-mqs=on"])(
    "packed with %s is read, odd names and all",
    async (method) => {
      expect(await (await packed([method])).add()).toMatchObject({ form: "7z" });
    },
  );

  test("that is encrypted, holds a link or climbs out of its folder is refused", async () => {
    await expect((await packed(["-psecret"])).add()).rejects.toThrow("encrypted");
    await expect((await packed(["-psecret", "-mhe"])).add()).rejects.toMatchObject({
      code: "INVALID_PACKAGE",
    });
    const linked = await packed(["-snl"], (bag) => symlinkSync("../bagit.txt", join(bag, "data/link")));
    await expect(linked.add()).rejects.toThrow("data/link");
    const { top, add } = await packed([]);
    sevenZip(top, "rn", nameOf("7z"), `${folder}/${LETTER}`, "../escaped");
    await expect(add()).rejects.toThrow(/escaped.*"\.\." segment/);
    expect(existsSync(join(top, "archive/escaped"))).toBe(false);
  });
});
