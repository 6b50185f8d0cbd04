import { randomBytes } from "node:crypto";
import { S3Client } from "@aws-sdk/client-s3";
import { createS3Client, S3Storage } from "@bagback/restore-core/s3";
import { afterAll, beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { startFaultProxy } from "../../../../test-support/fault-proxy.js";
import { freePorts, startVersity } from "../../../../test-support/servers.js";
import { bodyOf, bytesAt, collect, firstPart, staged, textAt } from "../backends/bodies.js";

const BYTES = randomBytes(3_000_000);
const BIG = randomBytes(48 * 1024 * 1024);

let versity;
let proxy;
let buckets = 0;

beforeAll(async () => {
  versity = await startVersity();
  proxy = await startFaultProxy(versity.endpoint);
});
afterAll(() => Promise.all([proxy?.stop(), versity?.stop()]));

const refused = (work, code) => expect(work).rejects.toMatchObject({ name: "StorageError", code });
const eventually = (check) => vi.waitFor(check, 30_000);
const allClosed = () => eventually(() => expect(proxy.requests.filter(({ open }) => open)).toEqual([]));
const plainClient = (settings) => new S3Client(settings);

describe.each([
  ["directly", createS3Client, true],
  ["through the SDK", createS3Client, false],
  ["through a default client", plainClient, false],
])("%s", (_, makeClient, direct) => {
  let storage;
  let upload;

  async function open(settings) {
    const client = makeClient({ ...versity.clientOptions, endpoint: proxy.endpoint, ...settings });
    const bucket = await versity.createBucket(`bucket-${++buckets}`);
    return Object.assign(new S3Storage({ client, bucket, direct }), { close: () => client.destroy() });
  }

  const writePart = (body = bodyOf(BYTES), options = {}, bytes = BYTES) =>
    storage.uploads.writePart(upload, firstPart(bytes), body, options);

  beforeEach(async () => {
    proxy.clear();
    storage = await open();
    await storage.write("key", BYTES);
    upload = await storage.uploads.begin("new");
    proxy.clear();
    return storage.close;
  });

  test.each([
    ["reset", "UNAVAILABLE"],
    ["reset-down", "UNAVAILABLE"],
    ["error-200", "UNAVAILABLE"],
    ["slow-down", "THROTTLED"],
  ])("a read that meets %s is %s, and the next one works", async (fault, code) => {
    const rule = proxy.add({ fault });
    await refused(bytesAt(storage, "key"), code);
    rule.remove();
    expect((await bytesAt(storage, "key")).equals(BYTES)).toBe(true);
    expect("amz-sdk-request" in proxy.requests.at(-1).headers).toBe(!direct);
  });

  test.each([
    ["reset", "UNAVAILABLE"],
    ["reset-up", "UNAVAILABLE"],
    ["flip-up", "UNAVAILABLE"],
    ["error-200", "UNAVAILABLE"],
    ["lose-reply", "UNAVAILABLE"],
    ["slow-down", "THROTTLED"],
  ])("a part that meets %s is %s after one attempt, and can be sent again", async (fault, code) => {
    proxy.add({ method: "PUT", fault, times: 1 });
    await refused(writePart(), code);
    expect(proxy.requests.filter(({ method }) => method === "PUT")).toHaveLength(1);
    expect(await storage.uploads.listParts(upload)).toHaveLength(fault === "lose-reply" ? 1 : 0);
    await storage.uploads.complete(upload, [await writePart()], { size: BYTES.length });
    expect((await bytesAt(storage, "new")).equals(BYTES)).toBe(true);
  });

  test("a small write with a flipped bit is refused", async () => {
    proxy.add({ method: "PUT", fault: "flip-up" });
    await refused(storage.write("small", Buffer.from("0000")), "UNAVAILABLE");
    expect(await storage.stat("small")).toBeUndefined();
  });

  test.each(["stall", "stall-down"])(
    "an abort ends a read that meets %s, and frees its socket",
    async (fault) => {
      const rule = proxy.add({ fault });
      const stop = new AbortController();
      const reading = bytesAt(storage, "key", { signal: stop.signal });
      await rule.reached;
      if (fault === "stall-down")
        await eventually(() => expect(proxy.requests[0].bytesDown).toBe(BYTES.length / 2));
      stop.abort(new Error("Stalled."));
      await expect(reading).rejects.toBe(stop.signal.reason);
      await allClosed();
    },
  );

  test("a stalled part holds back its body, and an abort releases it", async () => {
    proxy.add({ method: "PUT", fault: "stall-up", at: 1000 });
    const body = { taken: 0, isReleased: false };
    async function* chunks() {
      try {
        for (; body.taken < BIG.length; body.taken += 65_536)
          yield BIG.subarray(body.taken, body.taken + 65_536);
      } finally {
        body.isReleased = true;
      }
    }
    const stop = new AbortController();
    const writing = writePart(chunks(), { signal: stop.signal }, BIG);
    await eventually(() => expect(proxy.requests[0].bytesUp).toBe(1000));
    await storage.stat("key");
    expect(body.taken).toBeLessThan(BIG.length / 2);
    stop.abort(new Error("Stalled."));
    await expect(writing).rejects.toBe(stop.signal.reason);
    await eventually(() => expect(body.isReleased).toBe(true));
  });

  test("a body that is not being read is not fetched, and leaving it frees its socket", async () => {
    await storage.write("big", BIG);
    proxy.clear();
    for await (const _ of (await storage.read("big")).body) {
      for (let turn = 0; turn < 20; turn++) await storage.stat("key");
      break;
    }
    await allClosed();
    expect(proxy.requests[0].bytesDown).toBeLessThan(BIG.length / 2);
  });

  test("a large part for an upload that has ended is UPLOAD_GONE", async () => {
    await storage.uploads.abort(upload);
    await refused(writePart(bodyOf(BIG), {}, BIG), "UPLOAD_GONE");
  });

  test("a Complete that fails inside a 200 publishes nothing, and one whose reply is lost stands", async () => {
    const { complete } = await staged(storage, "done", "content", { metadata: { plan: "7" } });
    const rule = proxy.add({ method: "POST", fault: "error-200" });
    await refused(complete(), "UNAVAILABLE");
    expect(await storage.stat("done")).toBeUndefined();
    rule.remove();
    proxy.add({ method: "POST", fault: "lose-reply" });
    await refused(complete(), "UNAVAILABLE");
    expect([await textAt(storage, "done"), (await storage.stat("done")).metadata]).toEqual([
      "content",
      { plan: "7" },
    ]);
  });

  test("a silent connection ends at the client's own timeout", async () => {
    const impatient = await open({ requestHandler: { socketTimeout: 1000 }, maxAttempts: 1 });
    await eventually(() => impatient.write("key", Buffer.from("x")));
    proxy.add({ fault: "stall" });
    await refused(impatient.read("key"), "UNAVAILABLE");
    impatient.close();
  });

  test("a wrong secret is DENIED, and a closed port is UNAVAILABLE", async () => {
    const wrong = await open({ credentials: { ...versity.credentials, secretAccessKey: "wrong" } });
    for (let turn = 0; turn < 2; turn++) await refused(wrong.read("key"), "DENIED");
    wrong.close();
    const away = await open({ endpoint: `http://127.0.0.1:${await freePorts(1)}` });
    await refused(collect(away.list("")), "UNAVAILABLE");
  });
});
