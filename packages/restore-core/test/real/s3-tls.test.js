// S3Storage over HTTPS. Node reads extra authorities only as it starts, so the client is a child process.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { createServer } from "node:tls";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { startVersity } from "../../../../test-support/servers.js";

const run = promisify(execFile);

const CLIENT = `
import { randomBytes } from "node:crypto";
import { restoreFile } from "@bagback/restore-core";
import { nodeRuntime as runtime } from "@bagback/restore-core/node";
import { createS3Client, S3Storage } from "@bagback/restore-core/s3";
import { MemoryRegistry, seedObject } from "@bagback/restore-core/testing";

const client = createS3Client(JSON.parse(process.argv[1]));
const [main, destination] = ["main", "out"].map((bucket) => new S3Storage({ client, bucket }));
const services = { registry: new MemoryRegistry(), stores: { main } };
await seedObject({ ...services, identifier: "a/b", files: { "data/c": randomBytes(12_000_000) } });
const restore = () =>
  restoreFile({ ...services, runtime, identifier: "a/b/data/c", destination, partBytes: 5 << 20, patienceMs: 1 });
const { size } = await restore();
// The server now changes its certificate, and hangs up.
await main.stat("impostor").catch(() => {});
let refusal;
do refusal = await main.read("any").catch((error) => error);
while (refusal.code === "UNAVAILABLE");
console.log(JSON.stringify({ size, refusal: refusal.cause.code }));
`;

async function certificate(folder, name) {
  const [key, cert] = ["key", "cert"].map((kind) => join(folder, `${name}.${kind}`));
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
  await run("openssl", [...request.split(" "), "-keyout", key, "-out", cert]);
  return { path: cert, key: await readFile(key), cert: await readFile(cert) };
}

test("a file is restored over TLS, and a certificate that is not trusted is refused", async () => {
  const s3 = await startVersity();
  onTestFinished(() => s3.stop());
  await Promise.all(["main", "out"].map(s3.createBucket));
  const [trusted, untrusted] = await Promise.all(
    ["ours", "theirs"].map((name) => certificate(s3.folder, name)),
  );

  const sockets = [];
  const front = createServer(trusted, (socket) => {
    sockets.push(socket);
    pipeline(socket, connect(new URL(s3.endpoint).port, "127.0.0.1"), socket, () => {});
    socket.on("data", (bytes) => {
      if (!bytes.includes("/main/impostor")) return;
      front.setSecureContext(untrusted);
      for (const each of sockets) each.destroy();
    });
  });
  await once(front.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => front.close());

  const options = JSON.stringify({
    ...s3.clientOptions,
    endpoint: `https://127.0.0.1:${front.address().port}`,
  });
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: trusted.path };
  const { stdout } = await run(process.execPath, ["--input-type=module", "-e", CLIENT, options], {
    env,
    cwd: import.meta.dirname,
  });
  expect(JSON.parse(stdout)).toEqual({ size: 12_000_000, refusal: "DEPTH_ZERO_SELF_SIGNED_CERT" });
});
