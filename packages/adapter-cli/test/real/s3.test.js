// Archives whose storage is on real S3 servers: versitygw, and moto for cold storage.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { HeadObjectCommand, ListMultipartUploadsCommand, S3, S3Client } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { sendError, startFaultProxy } from "../../../../test-support/fault-proxy.js";
import { startMoto, startVersity } from "../../../../test-support/servers.js";
import {
  BTR,
  collect,
  digest,
  noise,
  openArchive,
  PHOTOS,
  payloadOf,
  spawnBagback,
  untar,
  workspace,
} from "../support.js";

const FILES = { "data/a.txt": "alpha", "data/two  spaces é.txt": "odd", "data/日本.txt": "far" };
const BIG = noise(22 * 1024 * 1024);

let versity, moto;
beforeAll(async () => {
  [versity, moto] = await Promise.all([startVersity(), startMoto()]);
});
afterAll(() => Promise.all([versity?.stop(), moto?.stop()]));

/** A workspace whose commands are real processes, with the usual AWS variables. */
function onS3() {
  const space = workspace();
  const { accessKeyId, secretAccessKey } = versity.credentials;
  const env = {
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
    AWS_REGION: "us-east-1",
    COLD_KEY: "cold-key",
    COLD_SECRET: "cold-secret",
  };
  const command = (args, options = {}) =>
    spawnBagback([...args, "--archive", options.archive ?? space.archive], {
      env: { ...env, ...options.env },
    });
  const deposit = (files) => command(["deposit", space.bag(files), "--institution", "example.edu", "--json"]);
  return { ...space, command, deposit };
}

const coldBucket = (name) =>
  `s3://${name}?endpoint=${moto.endpoint}&storageClass=GLACIER&accessKeyVariable=COLD_KEY&secretKeyVariable=COLD_SECRET`;
const storedKeys = (...path) =>
  readdirSync(join(versity.folder, ...path)).filter((name) => !/^(\.|inventories$|owner$)/.test(name));

async function openUploads(Bucket) {
  return (
    (await new S3Client(versity.clientOptions).send(new ListMultipartUploadsCommand({ Bucket }))).Uploads ??
    []
  );
}

test("a bag goes from S3 to S3, and comes back again after a rebuild from the bucket", async () => {
  const { command, deposit, top, out, archive } = onS3();
  await Promise.all(["vault", "aptrust.restore.example.edu"].map(versity.createBucket));
  const places = [
    "--storage",
    "s3://vault/ours",
    "--restore",
    "s3://aptrust.restore.{institution}",
    "--endpoint",
    versity.endpoint,
  ];
  expect(await command(["init", ...places])).toMatchObject({ status: 0, stderr: "" });
  const bag = { ...FILES, "data/big": BIG, "bag-info.txt": `BagIt-Profile-Identifier: ${BTR}\n` };
  expect((await deposit(bag)).json).toMatchObject({ added: 5 });

  const [{ key }] = (await command(["show", `${PHOTOS}/data/big`, "--json"])).json.copies;
  const head = await new S3Client(versity.clientOptions).send(
    new HeadObjectCommand({ Bucket: "vault", Key: `ours/${key}` }),
  );
  expect(head.ETag).toMatch(/-3"$/);
  expect(head.Metadata).toEqual({
    institution: "example.edu",
    bag: PHOTOS,
    bagpath: "data/big",
    md5: digest("md5", BIG),
    sha256: digest("sha256", BIG),
  });

  expect((await command(["restore", PHOTOS], { env: { RESTORE_PART_BYTES: "5MiB" } })).status).toBe(0);
  const delivered = await untar(join(versity.folder, "aptrust.restore.example.edu/photos.tar"));
  expect(delivered["data/big"].equals(BIG)).toBe(true);
  await command(["delete", `${PHOTOS}/data/big`]);
  expect(storedKeys("vault", "ours")).toHaveLength(4);
  expect(readFileSync(join(archive, "bagback.json"), "utf8")).not.toContain(
    versity.credentials.secretAccessKey,
  );

  const rebuilt = { archive: join(top, "new") };
  const report = await command(["rebuild", "--from", "s3://vault/ours", "--json"], {
    ...rebuilt,
    env: { AWS_ENDPOINT_URL: versity.endpoint },
  });
  expect(report.json).toMatchObject({
    objects: [{ identifier: PHOTOS, files: 4 }],
    unplaced: [],
    warnings: [],
  });
  await command(["restore", PHOTOS, "--out", out], rebuilt);
  expect(await payloadOf(join(out, "photos.tar"))).toEqual(FILES);
  expect(Object.keys(await untar(join(out, "photos.tar")))).toContain("manifest-sha512.txt");
});

test("a missing bucket, a wrong secret and an unset variable are each named, and leave nothing", async () => {
  const { command, deposit, archive } = onS3();
  const endpoint = ["--endpoint", versity.endpoint];
  expect(await command(["init", "--storage", "s3://absent", ...endpoint])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("absent"),
  });
  expect(await command(["init", "--storage", coldBucket("any")], { env: { COLD_SECRET: "" } })).toMatchObject(
    { status: 1, stderr: expect.stringContaining("Set COLD_SECRET") },
  );
  await versity.createBucket("second");
  const denied = await command(["init", "--storage", "s3://second", ...endpoint, "--json"], {
    env: { AWS_SECRET_ACCESS_KEY: "hunter2" },
  });
  expect(denied.json.error.code).toBe("DENIED");
  expect(denied.stdout + denied.stderr).not.toContain("hunter2");
  expect(existsSync(archive)).toBe(false);

  await command(["init", "--storage", "s3://second", "--restore", "s3://absent", ...endpoint]);
  await deposit(FILES);
  expect((await command(["restore", PHOTOS, "--json"])).json.error.code).toBe("BUCKET_MISSING");
  expect(readdirSync(join(archive, "aptrust.prod.staging"))).toEqual([]);
});

test("a deposit survives a bad line, and a damaged file leaves no upload open", async () => {
  const { command, deposit } = onS3();
  await Promise.all(["third", "outbox"].map(versity.createBucket));
  const proxy = await startFaultProxy(versity.endpoint);
  onTestFinished(() => proxy.stop());
  await command([
    "init",
    "--storage",
    "s3://third",
    "--restore",
    "s3://outbox",
    "--endpoint",
    proxy.endpoint,
  ]);
  const rules = [
    { method: "PUT", path: "partNumber=1", fault: "flip-up" },
    { method: "PUT", path: "partNumber=2", fault: "reset-up" },
    { method: "POST", path: "uploads", fault: "lose-reply" },
    { method: "POST", path: "uploadId", fault: "lose-reply" },
  ].map((rule) => proxy.add({ ...rule, times: 1 }));
  expect((await deposit({ "data/big": BIG })).status).toBe(0);
  expect(rules.map(({ hits }) => hits)).toEqual([1, 1, 1, 1]);
  const stored = join(versity.folder, "third", storedKeys("third")[0]);
  expect(readFileSync(stored).equals(BIG)).toBe(true);
  expect(await openUploads("third")).toEqual([]);

  writeFileSync(stored, "!", { flag: "r+" });
  expect((await command(["restore", PHOTOS, "--json"])).json.error.code).toBe("DAMAGED");
  expect([storedKeys("outbox"), await openUploads("outbox")]).toEqual([[], []]);
});

test("a cold archive waits, thaws and restores, and so does one rebuilt from it", async () => {
  const { command, deposit, out, top } = onS3();
  await moto.createBucket("glacier");
  const proxy = await startFaultProxy(moto.endpoint);
  onTestFinished(() => proxy.stop());
  await command(["init", "--storage", coldBucket("glacier").replace(moto.endpoint, proxy.endpoint)]);
  await deposit({ ...FILES, "bag-info.txt": "Source-Organization: Example\n" });
  const thaws = () => proxy.requests.filter(({ method }) => method === "POST");
  const restore = (...flags) => command(["restore", PHOTOS, "--out", out, "--json", ...flags]);

  expect((await restore("--dry-run")).json).toMatchObject({ exact: false, toThaw: { files: 4 } });
  expect((await restore("--verify-only")).status).toBe(75);
  const rebuilt = { archive: join(top, "new") };
  const report = await command(["rebuild", "--from", coldBucket("glacier"), "--json"], rebuilt);
  expect(report.json).toMatchObject({ coldFiles: 4, warnings: [] });
  expect(thaws()).toEqual([]);

  // moto thaws at once, so the proxy says that it is still under way.
  const slow = proxy.add({
    method: "HEAD",
    when: () => thaws().length > 0,
    replyHeaders: { "x-amz-restore": 'ongoing-request="true"' },
  });
  expect(await restore()).toMatchObject({ status: 75, json: { error: { code: "AWAITING_THAW" } } });
  slow.remove();
  expect((await restore()).status).toBe(0);
  expect(await payloadOf(join(out, "photos.tar"))).toEqual(FILES);
  rmSync(out, { recursive: true });
  expect((await command(["restore", PHOTOS, "--out", out], rebuilt)).status).toBe(0);
  expect(await payloadOf(join(out, "photos.tar"))).toEqual(FILES);
});

test("a cold replica at another provider is thawed only for the file that the first has lost", async () => {
  const { command, deposit, out } = onS3();
  await Promise.all([versity.createBucket("fourth"), moto.createBucket("oregon")]);
  await command([
    "init",
    "--storage",
    "s3://fourth",
    "--replica",
    coldBucket("oregon"),
    "--endpoint",
    versity.endpoint,
  ]);
  await deposit(FILES);
  const [{ key }] = (await command(["show", `${PHOTOS}/data/a.txt`, "--json"])).json.copies;
  rmSync(join(versity.folder, "fourth", key));
  const result = await command(["restore", PHOTOS, "--out", out, "--wait", "--json"], {
    env: { RESTORE_THAW_POLL: "50ms" },
  });
  expect(result.json.badCopies).toMatchObject([{ path: "data/a.txt", problem: "missing" }]);
  expect(await payloadOf(join(out, "photos.tar"))).toEqual(FILES);
  expect(
    (await command(["restore", PHOTOS, "--verify-only", "--all-copies", "--json"])).json.coldCopies,
  ).toHaveLength(2);
});

test("a worker thaws a cold request and carries on with the same item", async () => {
  const { command, deposit, archive: folder } = onS3();
  await moto.createBucket("deep");
  await command(["init", "--storage", coldBucket("deep").replace("GLACIER", "DEEP_ARCHIVE")]);
  await deposit(FILES);
  const archive = await openArchive(folder, {
    env: { COLD_KEY: "key", COLD_SECRET: "secret", RESTORE_THAW_POLL: "50ms" },
  });
  const { id, action } = await archive.request(PHOTOS);
  expect(action).toBe("glacier");

  const [worker, stop] = [archive.createWorker(), new AbortController()];
  const consuming = ["glacier", "bag"].map((kind) => worker.consume(kind, { signal: stop.signal }));
  const succeeded = async () =>
    expect(await collect(archive.registry.listItems())).toMatchObject([
      { id, action: "bag", status: "Success" },
    ]);
  await vi.waitFor(succeeded, { timeout: 60_000 }).finally(() => stop.abort());
  await Promise.all(consuming);
  expect(await payloadOf(join(folder, "aptrust.restore.example.edu/photos.tar"))).toEqual(FILES);
});

test("a path too long for S3's metadata is stored, restored and rebuilt", async () => {
  const { command, deposit, top, out } = onS3();
  await versity.createBucket("long");
  const proxy = await startFaultProxy(versity.endpoint);
  onTestFinished(() => proxy.stop());
  const metadataOf = ({ headers }) => Object.entries(headers).filter(([name]) => /^x-amz-meta-/.test(name));
  proxy.add({
    when: (request) => metadataOf(request).flat().join("").length > 2048,
    respond: (_, response) => sendError(response, 400, "MetadataTooLarge"),
  });
  const deep = (length) => `data/${"資".repeat(length).replace(/.{80}/g, "$&/")}`;
  // The shorter paths lie on both sides of the limit.
  const files = Object.fromEntries(
    [190, 195, 200, 205, 210, 226].map((length) => [deep(length), `${length}`]),
  );
  await command(["init", "--storage", "s3://long", "--endpoint", proxy.endpoint]);
  expect(await deposit(files)).toMatchObject({ status: 0, stderr: "" });
  await command(["restore", PHOTOS, "--out", out]);
  expect(await payloadOf(join(out, "photos.tar"))).toEqual(files);

  const rebuilt = { archive: join(top, "new"), env: { AWS_ENDPOINT_URL: proxy.endpoint } };
  const report = await command(["rebuild", "--from", "s3://long", "--json"], rebuilt);
  expect(report.json).toMatchObject({ unplaced: [], warnings: [] });
  await command(["restore", PHOTOS, "--out", join(top, "again")], rebuilt);
  expect(await payloadOf(join(top, "again", "photos.tar"))).toEqual(files);
});

test("a deletion from a bucket that keeps versions says that it only added markers", async () => {
  const { command, deposit } = onS3();
  const Bucket = await moto.createBucket("versioned");
  const s3 = new S3(moto.clientOptions);
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  await command(["init", "--storage", `s3://${Bucket}`, "--endpoint", moto.endpoint]);
  await deposit(FILES);
  const [{ key }] = (await command(["show", `${PHOTOS}/data/a.txt`, "--json"])).json.copies;
  expect(await command(["delete", `${PHOTOS}/data/a.txt`])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^Marked as deleted /),
    stderr: expect.stringContaining("Only delete markers were added for 1 copy"),
  });
  expect(await s3.listObjectVersions({ Bucket, Prefix: key })).toMatchObject({
    Versions: [{ Size: 5 }],
    DeleteMarkers: [{ IsLatest: true }],
  });
});
