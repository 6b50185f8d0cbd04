// What a bucket held comes back byte for byte. The client here signs its own requests, and decodes nothing.
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { readdirSync, rmSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { Archive, openSnapshots } from "@bagback/restore-core/archive";
import { createS3Client, S3Storage } from "@bagback/restore-core/s3";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { sendError, startFaultProxy } from "../../../../test-support/fault-proxy.js";
import { unzipsObjects } from "../../../../test-support/provider-quirks.js";
import { startVersity } from "../../../../test-support/servers.js";
import { digest, noise, scratch } from "../archive/support.js";

let server;
let proxy;
beforeAll(async () => {
  server = await startVersity();
  proxy = await startFaultProxy(server.endpoint);
});
afterAll(() => Promise.all([proxy?.stop(), server?.stop()]));

const bytesOf = (text) => Buffer.from(text).toString("latin1");
const hmac = (key, text) => createHmac("sha256", key).update(text).digest();

async function send(method, path, given = {}, body = Buffer.alloc(0)) {
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
  const payload = digest("sha256", body);
  const { host } = new URL(server.endpoint);
  const headers = { ...given, host, "x-amz-date": time, "x-amz-content-sha256": payload };
  const names = Object.keys(headers).sort();
  const lines = names.map((name) => `${name}:${headers[name].replace(/ +/g, " ")}\n`).join("");
  const canonical = [method, path, "", lines, names.join(";"), payload].join("\n");
  const scope = `${time.slice(0, 8)}/us-east-1/s3/aws4_request`;
  const { accessKeyId, secretAccessKey } = server.credentials;
  const signature = hmac(
    scope.split("/").reduce(hmac, `AWS4${secretAccessKey}`),
    `AWS4-HMAC-SHA256\n${time}\n${scope}\n${createHash("sha256").update(canonical, "latin1").digest("hex")}`,
  ).toString("hex");
  headers.authorization = `AWS4-HMAC-SHA256 Credential=${accessKeyId}/${scope}, SignedHeaders=${names.join(";")}, Signature=${signature}`;
  headers["content-length"] = body.length;
  const sent = request(server.endpoint + path, { method, headers });
  // Given the body with `end`, Node re-encodes a Content-Disposition.
  sent.write(body);
  const [reply] = await once(sent.end(), "response");
  const received = await buffer(reply);
  expect(reply.statusCode, `${method} ${path}: ${received.subarray(0, 300)}`).toBe(200);
  return { rawHeaders: reply.rawHeaders, body: received };
}

async function fill(bucket, items) {
  await server.createBucket(bucket);
  for (const [key, { body = Buffer.from(key), ...headers }] of Object.entries(items))
    await send("PUT", `/${bucket}/${key}`, { "content-type": "text/plain", ...headers }, body);
}

const keysOf = (bucket) => readdirSync(join(server.folder, bucket)).filter((name) => name !== ".sgwtmp");

/** Each object's digest, and every header that was stored with it. */
async function itemsOf(bucket) {
  const items = {};
  for (const key of keysOf(bucket)) {
    const { rawHeaders, body } = await send("GET", `/${bucket}/${key}`);
    const stored = rawHeaders
      .flatMap((name, index) => (index % 2 ? [] : [[name.toLowerCase(), rawHeaders[index + 1]]]))
      .filter(([name]) => /^(x-amz-meta-|x-amz-website|content-|cache-control|expires)/.test(name));
    items[key] = { sha256: digest("sha256", body), ...Object.fromEntries(stored) };
  }
  return items;
}

async function open(folder = join(scratch(), "archive"), how = Archive.init) {
  const { accessKeyId, secretAccessKey } = server.credentials;
  const env = { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey };
  const archive = await how.call(Archive, folder, { env });
  const snapshots = await openSnapshots(archive);
  const close = () => [snapshots.close(), archive.close()];
  onTestFinished(close);
  onTestFinished(() => proxy.clear());
  return {
    snapshots,
    folder,
    close,
    take: async (bucket, { clearSource = true, endpoint = server.endpoint } = {}) =>
      snapshots.finish((await snapshots.createFrom({ bucket, endpoint }, { clearSource })).snapshotId),
    bring: async (snapshotId, bucket, { endpoint } = server) =>
      snapshots.finishRestoration(
        (await snapshots.restoreTo({ bucket, endpoint }, { snapshotId })).restoreId,
      ),
  };
}

const AWKWARD = {
  "x-amz-meta-spaces": "Box 1.  Folder 2",
  "x-amz-meta-question": "is x=? or not",
  "x-amz-meta-rfc2047": "=?UTF-8?Q?N=C3=BA=C3=B1ez?=",
  "x-amz-meta-raw": bytesOf("Núñez à 日本"),
  "x-amz-meta-ours": "UTF-8''%C3%A9",
  "x-amz-meta-broken": "UTF-8''100%",
  "x-amz-meta-empty": "",
  "x-amz-meta-bagback-verbatim": '{"x-amz-meta-planted":"yes"}',
  "content-disposition": bytesOf('attachment;  filename="Étang.txt"'),
  expires: "Thu, 01 Dec 2044 16:00:00 GMT",
};
const ITEMS = {
  awkward: AWKWARD,
  "awkward-in-parts": { ...AWKWARD, body: noise(9 * 1024 * 1024) },
  "awkward-and-empty": { ...AWKWARD, body: Buffer.alloc(0) },
  long: { "x-amz-meta-note": "a,  b. ".repeat(200).trim() },
  "latin-1": { "content-disposition": 'inline; filename="\xc9tang"', expires: "0" },
  plain: { "x-amz-meta-bagback-verbatim": '{"x-amz-meta-planted":"yes"}' },
  duracloud: {
    "x-amz-meta-creator*": "UTF-8''Ada+Lovelace",
    "x-amz-meta-sum*": "UTF-8''1%2B1+%C3%A9",
    "x-amz-meta-posted": "a+b",
  },
};

test("every header comes back as the bucket held it, also once the catalogue is rebuilt", async () => {
  await fill("held", ITEMS);
  const before = await itemsOf("held");
  for (const [key, { body, ...headers }] of Object.entries(ITEMS)) expect(before[key]).toMatchObject(headers);
  const first = await open();
  const { snapshotId } = await first.take("held");
  expect(keysOf("held")).toEqual([]);
  expect(await first.bring(snapshotId, "back")).toMatchObject({ warnings: [] });
  expect(await itemsOf("back")).toEqual(before);

  const contents = await first.snapshots.contents(snapshotId);
  const propertiesOf = (id) => contents.items.find(({ contentId }) => contentId === id).contentProperties;
  expect(propertiesOf("duracloud")).toMatchObject({ creator: "Ada Lovelace", sum: "1+1 é", posted: "a+b" });
  expect(propertiesOf("awkward")).toMatchObject({ rfc2047: "Núñez", raw: "Núñez à 日本" });

  first.close();
  for (const name of readdirSync(first.folder))
    if (name.startsWith("snapshots.sqlite")) rmSync(join(first.folder, name));
  const second = await open(first.folder, Archive.open);
  await second.snapshots.rebuild();
  expect(await second.snapshots.contents(snapshotId)).toEqual(contents);
  expect(await second.bring(snapshotId, "rebuilt")).toMatchObject({ warnings: [] });
  expect(await itemsOf("rebuilt")).toEqual(before);
});

test("metadata that could not come back is refused by name, unless the space is left as it is", async () => {
  await fill("inexact", {
    fine: {},
    hidden: {},
    "latin-1": {},
    wide: { "x-amz-meta-name": bytesOf("山田\u3000太郎") },
  });
  const before = await itemsOf("inexact");
  const { take } = await open();
  proxy.add({ method: "HEAD", path: "/hidden", replyHeaders: { "x-amz-missing-meta": "1" } });
  // versitygw itself keeps only UTF-8.
  proxy.add({ method: "HEAD", path: "/latin-1", replyHeaders: { "x-amz-meta-name": "N\xfa\xf1ez" } });
  const named = /"hidden".*cannot show.*"latin-1".*not UTF-8.*"wide".*unusual space/s;
  const { code, message } = await take("inexact", proxy).catch((error) => error);
  expect([code, message]).toEqual(["ITEMS_REFUSED", expect.stringMatching(named)]);
  expect(await itemsOf("inexact")).toEqual(before);

  const other = await open();
  const { snapshotId, warnings } = await other.take("inexact", { ...proxy, clearSource: false });
  expect(warnings.toSorted().join()).toMatch(named);
  const restored = await other.bring(snapshotId, "inexact-back");
  expect(restored.warnings.join()).toContain('"latin-1"');
  expect(keysOf("inexact-back")).toEqual(Object.keys(before));
});

test("an item that the destination rejects stops no other, and its bytes come back if they can", async () => {
  await fill("mixed", { a: {}, "b-large-metadata": ITEMS.long, "c-never": {}, d: ITEMS.duracloud });
  const before = await itemsOf("mixed");
  const { snapshots, take, bring } = await open();
  const { snapshotId } = await take("mixed");
  const reject = (code) => (_, response) => sendError(response, 400, code);
  proxy.add({ when: ({ headers }) => "x-amz-meta-note" in headers, respond: reject("MetadataTooLarge") });
  proxy.add({ method: "PUT", path: "c-never", respond: reject("InvalidRequest") });
  await expect(bring(snapshotId, "strict", proxy)).rejects.toMatchObject({
    code: "ITEMS_REFUSED",
    message: expect.stringMatching(/"c-never".*InvalidRequest/),
  });
  const { "x-amz-meta-note": _, ...stripped } = before["b-large-metadata"];
  expect(await itemsOf("strict")).toEqual({ a: before.a, "b-large-metadata": stripped, d: before.d });
  const [{ warnings }] = await snapshots.restorations();
  expect(warnings).toEqual([expect.stringMatching(/"b-large-metadata".*MetadataTooLarge/)]);
});

const ZIPPED = { "content-encoding": "gzip", body: gzipSync("words ".repeat(1000)) };

test("a store that unzips objects gives a snapshot their stored bytes", async () => {
  await fill("zipped", { one: ZIPPED, plain: {} });
  const before = await itemsOf("zipped");
  const { take, bring } = await open();
  proxy.add(unzipsObjects());
  const { snapshotId } = await take("zipped", proxy);
  expect(keysOf("zipped")).toEqual([]);
  expect(await bring(snapshotId, "zipped-back", proxy)).toMatchObject({ warnings: [] });
  expect(await itemsOf("zipped-back")).toEqual(before);
});

test.each([
  ["our sockets", {}, true],
  ["node:http", { maxSockets: 4 }, true],
  ["the SDK", {}, false],
])("through %s, only an object that was unzipped is asked for again", async (_, settings, direct) => {
  await fill("reads", { zipped: ZIPPED, plain: {} });
  const client = createS3Client({ ...server.clientOptions, endpoint: proxy.endpoint, ...settings });
  onTestFinished(() => [client.destroy(), proxy.clear()]);
  const storage = new S3Storage({ client, bucket: "reads", direct });
  proxy.add(unzipsObjects());
  const { size, version, headers } = await storage.stat("zipped");
  expect([size, headers.contentEncoding]).toEqual([ZIPPED.body.length, "gzip"]);
  const read = async (key, options) => buffer((await storage.read(key, options)).body);
  expect(await read("zipped", { ifVersion: version })).toEqual(ZIPPED.body);
  proxy.requests.length = 0;
  expect(String(await read("plain"))).toBe("plain");
  expect(proxy.requests.map(({ headers }) => headers["accept-encoding"])).toEqual([undefined]);
});
