import { nodeRuntime } from "@bagback/restore-core/node";
import { onTestFinished } from "vitest";
import { startRegistry } from "../../../../test-support/registry-stand-in.js";
// Not through the entry, which would load the AWS SDK for every test file.
import { BucketTable } from "../../dist/backends/aptrust/buckets.js";
import { AptrustRegistry } from "../../dist/backends/aptrust/registry.js";

const buckets = new BucketTable([
  { store: "Standard-VA", bucket: "preservation-va", hosts: ["s3.amazonaws.com"] },
  { store: "Standard-OR", bucket: "preservation-or", hosts: ["s3.amazonaws.com"] },
]);

export function clientOf({ url, user, key }, options) {
  return new AptrustRegistry({ url, user, key, buckets, clock: nodeRuntime, ...options });
}

/** A stand-in that lasts for this test, and a client of it. */
export async function connect(options) {
  const server = await startRegistry();
  onTestFinished(() => server.stop());
  return { server, client: clientOf(server, options) };
}

export async function all(iterable) {
  const values = [];
  for await (const value of iterable) values.push(value);
  return values;
}
