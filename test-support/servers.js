// Real servers for tests and benchmarks, each on free loopback ports with a folder of its own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { goProgram, pythonProgram } from "./peers.js";

export const HOST = "127.0.0.1";
const START_MS = 60_000;
const credentials = { accessKeyId: "test-access-key", secretAccessKey: "test-secret-key" };

/** Each running process, with the signal that ends it at once. */
const running = new Map();
process.on("exit", () => {
  for (const [child, signal] of running) child.kill(signal);
});

/** Distinct loopback ports that were free a moment ago. */
export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, HOST));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

async function answers(url) {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
    await response.arrayBuffer();
    return response.ok;
  } catch {
    return false;
  }
}

/** A program that can be stopped and started again with the same arguments. */
export class Daemon {
  #child;
  #launch;
  /** The end of what it has printed. */
  output = "";

  /** `health` is a URL that answers once it is up, or a function that says so. `runAs` goes to `spawn`. */
  constructor(command, args, health, { runAs, stopSignal = "SIGTERM", killSignal = "SIGKILL" } = {}) {
    const isUp = typeof health === "string" ? () => answers(health) : health;
    this.#launch = { command, args, isUp, runAs, stopSignal, killSignal };
  }

  get pid() {
    return this.#child?.pid;
  }

  /** Resolves once it answers. Does nothing more if it is running. */
  async start() {
    const { command, isUp } = this.#launch;
    if (!running.has(this.#child)) this.#spawn();
    for (const deadline = Date.now() + START_MS; !(await isUp()); await sleep(20)) {
      if (running.has(this.#child) && Date.now() < deadline) continue;
      await this.kill();
      throw new Error(`${command} did not start:\n${this.output}`);
    }
  }

  /** SIGKILL is a crash; the default is a clean stop. */
  async stop(signal = this.#launch.stopSignal) {
    if (!running.has(this.#child)) return;
    this.#child.kill(signal);
    await once(this.#child, "close");
  }

  kill() {
    return this.stop(this.#launch.killSignal);
  }

  async restart(signal) {
    await this.stop(signal);
    await this.start();
  }

  #spawn() {
    const env = { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: "true" };
    const { command, args, runAs, killSignal } = this.#launch;
    const child = spawn(command, args, { ...runAs, env, stdio: ["ignore", "pipe", "pipe"] });
    const record = (text) => {
      this.output = `${this.output}${text}`.slice(-8000);
    };
    child.stdout.on("data", record);
    child.stderr.on("data", record);
    child.on("error", record).on("close", () => running.delete(child));
    running.set(child, killSignal);
    this.#child = child;
  }
}

/** Starts the daemons that `describe` names, and tries other ports if one was taken meanwhile. */
export async function startAll(name, portCount, describe, parent = tmpdir()) {
  const folder = await mkdtemp(join(parent, `bagback-${name}-`));
  for (let tries = 1; ; tries++) {
    let daemons = [];
    const kill = () => Promise.all(daemons.map((daemon) => daemon.kill()));
    const stop = () => kill().then(() => rm(folder, { recursive: true, force: true }));
    try {
      const server = await describe(await freePorts(portCount), folder);
      daemons = Object.values(server).filter((value) => value instanceof Daemon);
      for (const daemon of daemons) await daemon.start();
      return { ...server, folder, stop };
    } catch (error) {
      const portTaken = tries < 3 && /in use/i.test(error.message);
      await (portTaken ? kill() : stop());
      if (!portTaken) throw error;
    }
  }
}

function s3Settings(port) {
  const settings = { endpoint: `http://${HOST}:${port}`, region: "us-east-1", credentials };
  return { ...settings, clientOptions: { ...settings, forcePathStyle: true } };
}

/**
 * versitygw, which checks signatures and checksums. An object is the plain file `folder/bucket/key`.
 * Gives `{ endpoint, region, credentials, clientOptions, folder, daemon, createBucket, stop }`;
 * `clientOptions` suit `createS3Client` and `new S3Client`. `parent` is where the folder is made.
 */
export function startVersity({ parent } = {}) {
  const describe = ([port], folder) => {
    const settings = s3Settings(port);
    const args = [
      ...["--port", `${HOST}:${port}`, "--keep-alive", "--quiet", "--health", "/health"],
      ...["--access", credentials.accessKeyId, "--secret", credentials.secretAccessKey, "posix", folder],
    ];
    return {
      ...settings,
      daemon: new Daemon(goProgram("versitygw"), args, `${settings.endpoint}/health`),
      createBucket: (bucket) => mkdir(join(folder, bucket), { recursive: true }).then(() => bucket),
    };
  };
  return startAll("versity", 1, describe, parent);
}

/** moto, for Glacier and SQS, in the shape of {@link startVersity}. Its data stays in its memory. */
export function startMoto() {
  return startAll("moto", 1, ([port]) => {
    const settings = s3Settings(port);
    const args = ["-H", HOST, "-p", String(port)];
    return {
      ...settings,
      daemon: new Daemon(pythonProgram("moto_server"), args, `${settings.endpoint}/moto-api/data.json`),
      async createBucket(bucket) {
        const response = await fetch(`${settings.endpoint}/${bucket}`, { method: "PUT" });
        const reply = await response.text();
        if (!response.ok) throw new Error(`moto did not make the bucket ${bucket}: ${reply}`);
        return bucket;
      },
    };
  });
}

/**
 * nsqd, registered with nsqlookupd. `flags` go to nsqd, such as `["-msg-timeout=2s"]`. Gives
 * `{ tcpAddress, httpAddress, httpUrl, lookupdAddress, lookupdUrl, lookupdTcpAddress, folder, stop }`,
 * and `nsqd` and `lookupd`, each with `stop(signal?)`, `start()` and `restart(signal?)`.
 */
export function startNsq({ flags = [] } = {}) {
  return startAll("nsq", 4, (ports, folder) => {
    const [tcpAddress, httpAddress, lookupdTcpAddress, lookupdAddress] = ports.map(
      (port) => `${HOST}:${port}`,
    );
    const [httpUrl, lookupdUrl] = [`http://${httpAddress}`, `http://${lookupdAddress}`];
    const listen = (tcp, http) => [
      `-tcp-address=${tcp}`,
      `-http-address=${http}`,
      `-broadcast-address=${HOST}`,
    ];
    const nsqdFlags = [`-lookupd-tcp-address=${lookupdTcpAddress}`, `-data-path=${folder}`, ...flags];
    return {
      ...{ tcpAddress, httpAddress, httpUrl, lookupdAddress, lookupdUrl, lookupdTcpAddress },
      lookupd: new Daemon(
        goProgram("nsqlookupd"),
        listen(lookupdTcpAddress, lookupdAddress),
        `${lookupdUrl}/ping`,
      ),
      nsqd: new Daemon(
        goProgram("nsqd"),
        [...listen(tcpAddress, httpAddress), ...nsqdFlags],
        `${httpUrl}/ping`,
      ),
    };
  });
}
