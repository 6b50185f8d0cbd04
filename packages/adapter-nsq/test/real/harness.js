// APTrust in miniature: real NSQ and S3 servers, the Registry stand-in, and the built daemon.
//
//   const servers = useServers();                     // once for the file; { s3: startMoto } for Glacier
//   test("…", async () => {
//     const site = await openSite(servers);           // its own Registry, buckets, topics and proxy
//     const object = await site.deposit("photos", { "data/a.txt": "a" });
//     const daemon = await site.startDaemon({ args: ["bag"], env: { RESTORE_LEASE: "2s" } });
//     const item = await site.ending(await site.request({ object }));
//   });
import { spawn, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import * as aws from "@aws-sdk/client-s3";
import { afterAll, beforeAll, onTestFailed, onTestFinished, vi } from "vitest";
import { startFaultProxy } from "../../../../test-support/fault-proxy.js";
import { pythonProgram } from "../../../../test-support/peers.js";
import { startRegistry } from "../../../../test-support/registry-stand-in.js";
import { startNsq, startVersity } from "../../../../test-support/servers.js";

const BIN = fileURLToPath(new URL("../../bin/bagback-nsq.js", import.meta.url));
const INSTITUTION = "example.edu";

/** Waits until `condition` gives something truthy, and returns that. */
export const until = (condition) => vi.waitUntil(condition, { timeout: 200_000, interval: 25 });

/** Servers for all the tests of a file. */
export function useServers({ s3 = startVersity, nsqFlags } = {}) {
  const servers = {};
  beforeAll(async () => {
    servers.s3 = await s3();
    servers.nsq = await startNsq({ flags: nsqFlags });
  });
  afterAll(() => Promise.all([servers.s3?.stop(), servers.nsq?.stop()]));
  return servers;
}

/** A running `bagback-nsq`. */
class DaemonProcess {
  /** All that it has printed. */
  output = "";

  constructor(args, cwd, env) {
    this.child = spawn(process.execPath, [BIN, ...args], { cwd, env, stdio: ["ignore", "pipe", "pipe"] });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => (this.output += text));
    }
    /** Resolves to its exit code. */
    this.exited = once(this.child, "close").then(([code]) => code);
  }

  get logs() {
    const lines = this.output.split("\n").slice(0, -1);
    return lines.filter((line) => line.startsWith("{")).map((line) => JSON.parse(line));
  }

  /** Waits for a log line that has these fields. */
  logged(fields) {
    return until(() => {
      const line = this.logs.find((log) =>
        Object.entries(fields).every(([name, value]) => log[name] === value),
      );
      if (!line && this.child.exitCode !== null) throw new Error(`The daemon has exited:\n${this.output}`);
      return line;
    });
  }

  stop(signal = "SIGTERM") {
    this.child.kill(signal);
    return this.exited;
  }
}

class Site {
  #daemons = [];

  constructor({ s3, nsq }) {
    const own = (...names) =>
      Object.fromEntries(names.map((name) => [name, `${name}-${randomUUID().slice(0, 8)}`]));
    this.s3 = s3;
    this.nsq = nsq;
    this.buckets = own("standard", "replica", "glacier", "state", "restore");
    this.topics = own("bag", "file", "glacier", "segment");
    this.client = new aws.S3Client(s3.clientOptions);
  }

  async open() {
    const { bag, file, glacier } = this.topics;
    const topics = { "Restore Object": bag, "Restore File": file, "Glacier Restore": glacier };
    this.registry = await startRegistry({ nsqUrl: this.nsq.httpUrl, topics });
    this.registry.addInstitution({ identifier: INSTITUTION, restore_bucket: this.buckets.restore });
    /** Stands between the daemons and S3. */
    this.proxy = await startFaultProxy(this.s3.endpoint);
    this.folder = await mkdtemp(join(tmpdir(), "bagback-site-"));
    await Promise.all(Object.values(this.buckets).map((bucket) => this.s3.createBucket(bucket)));
    const lines = Object.entries(this.settings).map(([name, value]) => `${name}="${value}"\n`);
    await writeFile(join(this.folder, ".env.test"), lines.join(""));
  }

  /** What its `.env.test` holds. */
  get settings() {
    const topics = Object.entries(this.topics).map(([kind, name]) => [
      `RESTORE_${kind.toUpperCase()}_TOPIC`,
      name,
    ]);
    return {
      PRESERV_REGISTRY_URL: this.registry.url,
      PRESERV_REGISTRY_API_USER: this.registry.user,
      PRESERV_REGISTRY_API_KEY: this.registry.key,
      NSQ_URL: this.nsq.httpUrl,
      NSQ_LOOKUPD: this.nsq.lookupdAddress,
      S3_AWS_HOST: new URL(this.proxy.endpoint).host,
      S3_AWS_KEY: this.s3.credentials.accessKeyId,
      S3_AWS_SECRET: this.s3.credentials.secretAccessKey,
      BUCKET_STANDARD_VA: this.buckets.standard,
      BUCKET_STANDARD_OR: this.buckets.replica,
      BUCKET_GLACIER_OH: this.buckets.glacier,
      STAGING_BUCKET: this.buckets.state,
      LOG_DIR: "STDOUT",
      LOG_LEVEL: "DEBUG",
      ...Object.fromEntries(topics),
    };
  }

  async close() {
    await Promise.all(this.#daemons.map((daemon) => daemon.stop("SIGKILL")));
    this.client.destroy();
    await Promise.all([this.registry?.stop(), this.proxy?.stop()]);
    if (this.folder) await rm(this.folder, { recursive: true, force: true });
  }

  get output() {
    return this.#daemons.map((daemon) => daemon.output).join("\n");
  }

  /** Starts `bagback-nsq` in the site's folder. `env` overrides the file. */
  spawn({ args = [], env } = {}) {
    const { AWS_EC2_METADATA_DISABLED, AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED } = process.env;
    const quiet = { AWS_EC2_METADATA_DISABLED, AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED };
    const daemon = new DaemonProcess(args, this.folder, {
      ...quiet,
      HOME: this.folder,
      APT_ENV: "test",
      ...env,
    });
    this.#daemons.push(daemon);
    return daemon;
  }

  /** The same, resolving once it has started. */
  async startDaemon(options) {
    const daemon = this.spawn(options);
    await daemon.logged({ msg: "Started." });
    return daemon;
  }

  bucketUrl(bucket) {
    return `https://s3.amazonaws.com/${this.buckets[bucket]}`;
  }

  put(bucket, Key, content, more) {
    const Body = Buffer.from(content);
    return this.client.send(new aws.PutObjectCommand({ Bucket: this.buckets[bucket], Key, Body, ...more }));
  }

  /**
   * Stores `contents`, by path, in `buckets` and records them as one object. `cold` puts them in
   * Glacier instead, which needs moto. Other options are the object's columns. Gives its identifier.
   */
  async deposit(name, contents, { cold, buckets = [cold ? "glacier" : "standard"], ...columns } = {}) {
    const identifier = `${INSTITUTION}/${name}`;
    const bucketUrls = buckets.map((bucket) => this.bucketUrl(bucket));
    const files = Object.entries(contents).map(([path, content]) => ({ path, content, bucketUrls }));
    const storage_option = cold ? "Glacier-OH" : "Standard";
    this.registry.addObject({ identifier, files, storage_option, ...columns });
    for (const { path, content } of files) {
      const key = this.keyOf(`${identifier}/${path}`);
      for (const bucket of buckets) await this.put(bucket, key, content, cold && { StorageClass: "GLACIER" });
    }
    return identifier;
  }

  /** A file's key in the preservation buckets. */
  keyOf(file) {
    return this.registry.records.find("files", file).uuid;
  }

  /** Presses Restore for `{ object }` or `{ file }`, and gives the work item's id. */
  async request(what) {
    return (await this.registry.requestRestore(what)).id;
  }

  publish(kind, body) {
    return fetch(`${this.nsq.httpUrl}/pub?topic=${this.topics[kind]}`, {
      method: "POST",
      body: String(body),
    });
  }

  /** Waits until the work item is one that no worker will take again, and gives it. */
  ending(id) {
    return until(() => this.registry.items().find((item) => item.id === id && !item.retry));
  }

  /** Waits until nsqd holds no message of this kind, whether waiting, in flight or deferred. */
  drained(kind) {
    return until(async () => {
      const stats = await fetch(`${this.nsq.httpUrl}/stats?format=json&topic=${this.topics[kind]}`);
      const topic = (await stats.json()).topics?.[0];
      const held = (channel) => channel.depth + channel.in_flight_count + channel.deferred_count;
      return (
        topic?.depth === 0 && topic.channels?.length > 0 && topic.channels.every((one) => held(one) === 0)
      );
    });
  }

  /** Holds back S3's answer to each GET of a file. `reached` resolves at the first; `release` lets all go. */
  holdReadsOf(file) {
    let release;
    const released = new Promise((resolve) => (release = resolve));
    const { reached } = this.proxy.add({ method: "GET", path: this.keyOf(file), until: released });
    return { reached, release };
  }

  /** The keys in the restoration bucket, and those of its open uploads. */
  async delivered() {
    const Bucket = this.buckets.restore;
    const { Contents = [] } = await this.client.send(new aws.ListObjectsV2Command({ Bucket }));
    const { Uploads = [] } = await this.client.send(new aws.ListMultipartUploadsCommand({ Bucket }));
    return { keys: Contents.map(({ Key }) => Key), uploads: Uploads.map(({ Key }) => Key) };
  }

  async download(Key) {
    const { Body } = await this.client.send(new aws.GetObjectCommand({ Bucket: this.buckets.restore, Key }));
    return Buffer.from(await Body.transformToByteArray());
  }

  /** Unpacks a delivered bag with GNU tar and validates it with bagit-python. Gives a reader of its files. */
  async validBag(key) {
    const folder = await mkdtemp(join(this.folder, "bag-"));
    const bag = join(folder, key.replace(/^.*\/|\.tar$/g, ""));
    const run = (command, args, input) => {
      const { status, stderr, error } = spawnSync(command, args, { input, encoding: "utf8" });
      if (status !== 0) throw new Error(`${command} failed: ${error ?? stderr}`);
    };
    run("tar", ["-xf", "-", "-C", folder], await this.download(key));
    run(pythonProgram("bagit.py"), ["--validate", "--quiet", bag]);
    return (path) => readFile(join(bag, path), "utf8");
  }
}

/** A site that lasts for this test. If the test fails, what its daemons printed is shown. */
export async function openSite(servers) {
  const site = new Site(servers);
  onTestFinished(() => site.close());
  onTestFailed(() => console.log(site.output));
  await site.open();
  return site;
}
