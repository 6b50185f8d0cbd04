import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { startFaultProxy } from "../../../../test-support/fault-proxy.js";
import { startVersity } from "../../../../test-support/servers.js";
import { PASSWORD, until, Visitor } from "../../../adapter-http/test/support.js";
import { startServing } from "../serve-support.js";
import { digest, noise, openArchive, PHOTOS, untar, workspace } from "../support.js";

const BIG = noise(12 * 1024 * 1024);

/** A browser's view of a real server. */
const visitorOf = ({ url }) =>
  new Visitor({
    async fetch(request) {
      const { pathname, search } = new URL(request.url);
      const body = request.body && (await request.text());
      return fetch(url + pathname + search, {
        method: request.method,
        headers: request.headers,
        body,
        redirect: "manual",
      });
    },
  });

test("a first start makes the archive, listens on loopback, invites an administrator and stops on SIGTERM", async () => {
  const { archive, command, prepare } = workspace();
  await prepare();
  const { url, setupUrl, stop } = await startServing(archive);
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  expect(await (await fetch(setupUrl)).text()).toContain("Create administrator");
  expect((await command(["user", "list"])).stdout).toBe("No accounts.\n");

  // A request that never ends must not keep the server up.
  const body = new ReadableStream({ start: (stream) => stream.enqueue(Uint8Array.of(1)) });
  const stalled = fetch(setupUrl, { method: "POST", body, duplex: "half" }).catch(() => "cut off");
  await fetch(url);
  expect(await stop()).toEqual({ status: 0, stderr: expect.not.stringContaining("failed") });
  expect(await stalled).toBe("cut off");
});

test("SIGTERM suspends a restore from a stalled S3, and the next start delivers it for download", async () => {
  const versity = await startVersity();
  onTestFinished(() => versity.stop());
  const proxy = await startFaultProxy(versity.endpoint);
  onTestFinished(() => proxy.stop());
  await Promise.all(["vault", "outbox"].map(versity.createBucket));
  const { accessKeyId, secretAccessKey } = versity.credentials;
  const env = {
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
    AWS_REGION: "us-east-1",
  };
  const { command, deposit, archive, top } = workspace(env);
  await command([
    "init",
    "--storage",
    "s3://vault",
    "--restore",
    "s3://outbox",
    "--endpoint",
    proxy.endpoint,
  ]);
  await deposit({ "data/big.bin": BIG });
  await command(["user", "add", "ada", "--password-stdin"], { input: PASSWORD });

  const stall = proxy.add({ method: "PUT", path: "partNumber", fault: "stall" });
  const first = await startServing(archive, env);
  const before = visitorOf(first);
  await before.open("/");
  await before.submit("/sign-in", { username: "ada", password: PASSWORD });
  await before.submit(`/objects/restore?id=${PHOTOS}`);
  await stall.reached;
  await until(async () =>
    expect((await before.open("/work-items")).html).toMatch(/<progress max="100" value="\d+"/),
  );
  expect((await first.stop()).status).toBe(0);
  const { registry } = await openArchive(archive, { env });
  expect(await registry.getItem("1")).toMatchObject({ status: "Pending", retry: true, node: "" });

  stall.remove();
  const after = Object.assign(visitorOf(await startServing(archive, env)), { cookies: before.cookies });
  await until(async () => expect((await after.open("/work-items")).text).toContain("Download"));
  const part = async (range) =>
    (await after.fetch("/work-items/1/download", { headers: { range } })).arrayBuffer();
  const parts = [await part("bytes=0-4999999"), await part("bytes=5000000-")];
  writeFileSync(join(top, "got.tar"), Buffer.concat(parts.map((bytes) => Buffer.from(bytes))));
  expect(digest("md5", (await untar(join(top, "got.tar")))["data/big.bin"])).toBe(digest("md5", BIG));
});
