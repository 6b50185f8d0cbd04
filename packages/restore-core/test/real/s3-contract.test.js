import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { CopyObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { createS3Client, S3Storage } from "@bagback/restore-core/s3";
import { storageContract } from "@bagback/restore-core/testing";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startMoto, startVersity } from "../../../../test-support/servers.js";

let versity;
let moto;
let buckets = 0;

beforeAll(async () => {
  [versity, moto] = await Promise.all([startVersity(), startMoto()]);
});
afterAll(() => Promise.all([versity?.stop(), moto?.stop()]));

async function subject(server, makeClient, options) {
  const client = makeClient(server.clientOptions);
  const bucket = await server.createBucket(`bucket-${++buckets}`);
  return {
    client,
    bucket,
    storage: new S3Storage({ client, bucket, ...options }),
    missing: new S3Storage({ client, bucket: "no-such-bucket", ...options }),
    dispose: () => client.destroy(),
  };
}

async function glacier() {
  const made = await subject(moto, createS3Client);
  const { client, bucket: Bucket } = made;
  const freeze = (Key) =>
    client.send(
      new CopyObjectCommand({ Bucket, Key, CopySource: `${Bucket}/${Key}`, StorageClass: "GLACIER" }),
    );
  return { ...made, freeze };
}

const plainClient = (options) => new S3Client(options);
const onVersity = (...settings) => storageContract(() => subject(versity, ...settings));

describe.each([
  ["versitygw", onVersity(createS3Client)],
  ["versitygw, through the SDK alone", onVersity(createS3Client, { direct: false })],
  ["versitygw, on a default client and under a prefix", onVersity(plainClient, { prefix: "some where/" })],
  [
    "versitygw, on a default client alone, without checksums",
    onVersity(plainClient, { direct: false, checksums: false }),
  ],
  ["moto's Glacier", storageContract(glacier).filter(({ name }) => /cold|keys are/.test(name))],
])("S3Storage on %s", (_, cases) => {
  for (const { name, run } of cases) test(name, run);
});

test.each([true, false])(
  "files put in a gateway's folder by hand are read as they are (direct: %s)",
  async (direct) => {
    const { storage, bucket, dispose } = await subject(versity, createS3Client, { direct });
    const read = async (...args) => text((await storage.read(...args)).body);
    const byHand = (key, content) => writeFile(join(versity.folder, bucket, key), content);
    await storage.write("damaged", Buffer.from("as it was"));
    await byHand("damaged", "as it is!");
    expect(await read("damaged")).toBe("as it is!");

    await byHand("untagged", "no ETag");
    const { version } = await storage.stat("untagged");
    expect(await read("untagged", { ifVersion: version, range: { start: 3, end: 7 } })).toBe("ETag");
    await byHand("untagged", "still no ETag");
    const changed = { code: "CHANGED" };
    await expect(read("untagged", { ifVersion: version })).rejects.toMatchObject(changed);
    await expect(storage.remove("untagged", { ifVersion: version })).rejects.toMatchObject(changed);
    await expect(storage.write("untagged", Buffer.from("x"), { ifVersion: version })).rejects.toMatchObject(
      changed,
    );
    dispose();
  },
);
