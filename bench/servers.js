// The servers that every contender runs against, the data in them, and the check of what comes out.
import { createHash, randomBytes, randomUUID } from "node:crypto";
import { createReadStream, existsSync } from "node:fs";
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { validateBag } from "@bagback/bagit-stream/node";
import { generatedBlob, spawnRegistry } from "../test-support/registry-stand-in.js";
import { startNsq, startVersity } from "../test-support/servers.js";
import { spawnDelayRelay } from "./delay-relay.js";

export const MiB = 1024 * 1024;
export const BUCKETS = { source: "preservation", state: "staging", restore: "aptrust.restore.example.edu" };

const digest = (algorithm, bytes) => createHash(algorithm).update(bytes).digest("hex");

export class Servers {
  #stops = [];

  /** S3's files go in memory if `inMemory` and the machine has /dev/shm. `delayMs` precedes each GET of a stored file. */
  static async open({ inMemory = true, delayMs } = {}) {
    const servers = new Servers();
    try {
      servers.s3 = servers.add(
        await startVersity({ parent: inMemory && existsSync("/dev/shm") ? "/dev/shm" : undefined }),
      );
      servers.nsq = servers.add(await startNsq());
      servers.registry = servers.add(await spawnRegistry({ realCost: true }));
      const distance = { path: `/${BUCKETS.source}/`, delayMs };
      servers.endpoint = delayMs
        ? servers.add(await spawnDelayRelay(servers.s3.endpoint, distance)).endpoint
        : servers.s3.endpoint;
      for (const bucket of Object.values(BUCKETS)) await servers.s3.createBucket(bucket);
      return servers;
    } catch (error) {
      await servers.close();
      throw error;
    }
  }

  /** Stops `server` when `close` is called. */
  add(server) {
    this.#stops.push(() => server.stop());
    return server;
  }

  async close() {
    for (const stop of this.#stops.reverse()) await stop();
  }

  pathOf(bucket, key) {
    return join(this.s3.folder, BUCKETS[bucket], key);
  }

  /** Stores an object of `count` files with `events` events each, of which `distinct` differ. */
  async deposit(name, { count, size, distinct = count, events = 6, host = new URL(this.endpoint).host }) {
    const identifier = `example.edu/${name}`;
    const bucketUrl = `https://${host}/${BUCKETS.source}`;
    const large = size >= MiB;
    const blobs = [];
    for (let number = 0; number < distinct; number++) {
      const { key, content } = large
        ? { key: randomUUID(), content: Buffer.alloc(size, randomBytes(MiB - 1)) }
        : generatedBlob(number, size);
      await writeFile(this.pathOf("source", key), content);
      blobs.push({ key, digests: { md5: digest("md5", content), sha256: digest("sha256", content) } });
    }
    const blobOf = (index) => blobs[index % distinct];
    const fileOf = (_, index) => {
      const { key, digests } = blobOf(index);
      return { path: `data/file-${index}.bin`, size, digests, uuid: key, events, bucketUrls: [bucketUrl] };
    };
    const files = large
      ? { files: Array.from({ length: count }, fileOf) }
      : { generate: { count, size, distinct, events, bucketUrl } };
    await this.registry.addObject({ identifier, ...files });
    return { identifier, count, size, blobOf };
  }

  /** Throws unless the tar is a valid bag with exactly the object's payload. Then it removes the tar. */
  async checkBag({ identifier, count, blobOf }) {
    const tar = this.pathOf("restore", `${identifier}.tar`);
    let matching = 0;
    const onFile = ({ path, digests }) => {
      const [, index] = /^data\/.*file-(\d+)\.bin$/.exec(path) ?? [];
      if (index && digests.sha256 === blobOf(Number(index)).digests.sha256) matching += 1;
    };
    const { valid, findings } = await validateBag(tar, { onFile });
    if (!valid || matching !== count) {
      throw new Error(
        `${tar} has ${matching} of ${count} files right. ${JSON.stringify(findings.slice(0, 3))}`,
      );
    }
    await rm(tar);
  }

  /** The same for the plain copy, which is the files end to end. */
  async checkCopy({ count, size, blobOf }, key) {
    const path = this.pathOf("restore", key);
    for (let index = 0; index < count; index++) {
      const hash = createHash("sha256");
      const range = { start: index * size, end: (index + 1) * size - 1, highWaterMark: Math.min(size, MiB) };
      for await (const chunk of createReadStream(path, range)) hash.update(chunk);
      if (hash.digest("hex") !== blobOf(index).digests.sha256)
        throw new Error(`File ${index} of the copy is wrong.`);
    }
    await rm(path);
  }
}
