import { CopyObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { createS3Client, S3Storage } from "@bagback/restore-core/s3";
import { storageContract } from "@bagback/restore-core/testing";
import { afterAll, beforeAll, describe, test } from "vitest";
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
