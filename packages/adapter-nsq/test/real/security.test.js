import { randomUUID } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { NsqQueue } from "@bagback/adapter-nsq";
import { Settings } from "@bagback/restore-core";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { nsqSecurityFrom } from "../../dist/daemon/nsq-security.js";
import { openSite, until, useServers } from "./harness.js";
import { SECRETS, SERVER_NAME, startSecureNsq } from "./secure-nsq.js";

const servers = useServers();
/** It requires TLS on every port, a client's certificate, and AUTH. */
let nsq;

beforeAll(async () => {
  nsq = await startSecureNsq({ flags: ["-tls-client-auth-policy=require-verify", "-max-req-timeout=300ms"] });
});
afterAll(() => nsq?.stop());

async function ownNsq(options) {
  const server = await startSecureNsq(options);
  onTestFinished(() => server.stop());
  return server;
}

const queueWith = (options) =>
  new NsqQueue({ nsqd: nsq.httpsUrl, tls: nsq.tls, authSecret: SECRETS.full, ...options });

/** Consumes a new topic until the test ends. */
function consume(options) {
  const [topic, stop, seen, warnings] = [randomUUID(), new AbortController(), [], []];
  const log = { info() {}, error() {}, warn: (_, message) => warnings.push(message) };
  const queue = queueWith({ log, ...options });
  const running = queue.consume(topic, async (body) => seen.push(body) && { action: "finish" }, stop);
  onTestFinished(() => Promise.all([stop.abort(), running]));
  return { queue, topic, seen, warnings };
}

test("messages are published, looked up and consumed with TLS, a client's certificate and AUTH", async () => {
  const tls = { ...nsq.tls, serverName: SERVER_NAME };
  const { queue, topic, seen, warnings } = consume({ lookupds: [nsq.lookupdHttpsUrl], tls });

  await queue.send(topic, "now, é");
  await queue.send(topic, "after the longest delay that nsqd allows", { delayMs: 3_600_000 });

  await until(() => seen.length === 2);
  expect([seen, warnings]).toEqual([["now, é", "after the longest delay that nsqd allows"], []]);
  expect(nsq.authRequests.at(-1)).toMatchObject({
    tls: "true",
    common_name: "bagback",
    secret: SECRETS.full,
  });
});

test("a consumer signs in again after nsqd restarts", async () => {
  const { queue, topic, seen } = consume();
  await queue.send(topic, "before");
  await until(() => seen.length > 0);

  await nsq.nsqd.restart();
  await queue.send(topic, "after");

  await until(() => seen.includes("after"));
  expect(queue.isConnected).toBe(true);
});

test.each([
  ["a wrong secret", () => ({ authSecret: "guess" }), /E_UNAUTHORIZED/],
  ["no secret", () => ({ authSecret: undefined }), /requires AUTH, and no secret is set/],
  ["plain HTTP", () => ({ nsqd: nsq.httpUrl }), /403 TLS_REQUIRED\. Use https:\/\/127\.0\.0\.1:\d+/],
  ["no client's certificate", () => ({ tls: { ca: nsq.tls.ca } }), /certificate/],
])("%s is named, in publishing and in consuming", async (_, options, cause) => {
  const { queue, topic, warnings } = consume(options());

  await expect(queue.send(topic, "1")).rejects.toThrow(cause);
  expect(await until(() => warnings[0])).toMatch(cause);
  expect(queue.isConnected).toBe(false);
});

test("the auth server's rules hold for publishing", async () => {
  await expect(queueWith({ authSecret: SECRETS.reader }).send("topic", "1")).rejects.toMatchObject({
    code: "REJECTED",
    message: expect.stringContaining("E_UNAUTHORIZED AUTH failed for PUB"),
  });
});

test.each([
  ["offers no TLS", { tls: false }, ({ tls }) => tls, /offers no TLS/],
  [
    "has another authority's certificate",
    {},
    ({ otherAuthority }) => ({ ca: otherAuthority }),
    /certificate/,
  ],
  ["has a certificate for another name", {}, ({ tls }) => ({ ...tls, serverName: "other.test" }), /altnames/],
])("the secret never goes to an nsqd that %s", async (_, options, tlsFor, cause) => {
  const server = await ownNsq({ tlsRequired: "tcp-https", ...options });
  const { queue, topic, warnings } = consume({ nsqd: server.httpUrl, tls: tlsFor(server) });

  await expect(queue.send(topic, "1")).rejects.toThrow(cause);
  expect(await until(() => warnings[0])).toMatch(cause);
  expect(server.authRequests).toEqual([]);
});

test("a secret may be set before nsqd has an auth server", async () => {
  const { queue, topic, seen } = consume({ nsqd: servers.nsq.httpUrl, tls: undefined });

  await queue.send(topic, "1");

  expect(await until(() => seen[0])).toBe("1");
});

test("the daemon checks, sweeps and restores through a secured nsqd, and never logs its secrets", async () => {
  const site = await openSite(servers);
  const env = {
    ...{ NSQ_URL: nsq.httpsUrl, NSQ_LOOKUPD: nsq.lookupdHttpsUrl, NSQ_AUTH_SECRET: SECRETS.full },
    ...{ NSQ_TLS_CA: nsq.files.ca.cert, NSQ_TLS_CERT: nsq.tls.cert, NSQ_TLS_KEY: nsq.tls.key },
  };
  const object = await site.deposit("photos", { "data/a.txt": "a" });
  // Only the daemon's own sweep can queue it.
  const { id } = site.registry.addItem({ object, created_at: "2020-01-01T00:00:00Z" });

  expect(await site.spawn({ args: ["check"], env }).exited).toBe(0);
  const daemon = await site.startDaemon({ env });

  expect(await site.ending(id)).toMatchObject({ status: "Success" });
  expect(await daemon.stop()).toBe(0);
  for (const secret of [SECRETS.full, nsq.tls.key.split("\n")[1]]) expect(site.output).not.toContain(secret);
});

test("check notices that nsqd's TCP port requires TLS, though its HTTP port does not", async () => {
  const [site, server] = await Promise.all([openSite(servers), ownNsq({ tlsRequired: "tcp-https" })]);
  const env = { NSQ_URL: server.httpUrl, NSQ_LOOKUPD: server.lookupdAddress, NSQ_AUTH_SECRET: SECRETS.full };

  const run = site.spawn({ args: ["check"], env });

  expect([await run.exited, run.output]).toEqual([1, expect.stringMatching(/FAIL.*NSQ_URL.*TLS required/)]);
});

describe("the settings", () => {
  function read(env) {
    const settings = new Settings(env);
    const security = nsqSecurityFrom(settings);
    settings.check();
    return security;
  }

  test("a certificate reads the same however it was saved or pasted", async () => {
    const { ca } = nsq.tls;
    const saved = [
      `\ufeff${ca.replaceAll("\n", "\r\n")}`,
      Buffer.from(`\ufeff${ca}`, "utf16le"),
      `subject=x\n${ca}`,
    ];
    const values = [ca.replaceAll("\n", " "), ca.replaceAll("\n", "\\n")];
    for (const content of saved) {
      values.push(join(nsq.folder, randomUUID()));
      await writeFile(values.at(-1), content);
    }

    for (const NSQ_TLS_CA of values) expect(read({ NSQ_TLS_CA }).tls.ca).toBe(ca);
  });

  test("each mistake is named, and no key is repeated", async () => {
    const { cert, key } = nsq.tls;
    const otherKey = await readFile(nsq.files.stranger.key, "utf8");
    const mistakes = [
      [
        { NSQ_TLS_CA: join(nsq.folder, "absent.pem") },
        "NSQ_TLS_CA is neither PEM nor a file that can be read (ENOENT).",
      ],
      [{ NSQ_TLS_CA: key }, "NSQ_TLS_CA holds no certificate in PEM."],
      [{ NSQ_TLS_CERT: cert }, "NSQ_TLS_KEY is not set."],
      [{ NSQ_TLS_CERT: cert, NSQ_TLS_KEY: otherKey }, "NSQ_TLS_KEY is not the key of NSQ_TLS_CERT."],
      [
        { NSQ_TLS_CERT: cert, NSQ_TLS_KEY: key.slice(0, 99) },
        "NSQ_TLS_KEY holds no private key in PEM without a passphrase.",
      ],
      [{ NSQ_TLS: "false", NSQ_TLS_CA: cert }, "NSQ_TLS is false, but NSQ_TLS_CA is set."],
    ];

    for (const [env, problem] of mistakes) {
      expect(() => read(env)).toThrow(expect.objectContaining({ problems: [problem] }));
    }
  });
});
