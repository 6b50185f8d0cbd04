import { expect, test } from "vitest";
import { BucketTable } from "../../dist/backends/aptrust/buckets.js";

const table = new BucketTable([
  { store: "warm", bucket: "aptrust.preservation.storage", hosts: ["s3.amazonaws.com", "localhost:9899"] },
  { store: "wasabi", bucket: "aptrust-wasabi-or", hosts: ["s3.us-west-1.wasabisys.com"] },
  { store: "cold", bucket: "aptrust.preservation.oregon", hosts: ["s3.amazonaws.com"] },
]);

test.each([
  ["https://s3.us-east-1.amazonaws.com/aptrust.preservation.storage/k", "warm"],
  ["https://localhost:9899/aptrust.preservation.storage/k", "warm"],
  ["https://s3.us-east-1.localhost:9899/aptrust.preservation.storage/k", "warm"],
  [" https://S3.AmazonAWS.com/aptrust.preservation.storage/k\n", "warm"],
  ["https://s3.us-west-1.wasabisys.com/aptrust-wasabi-or/k", "wasabi"],
  ["https://s3.wasabisys.com/aptrust-wasabi-or/k", "wasabi"],
])("%j is in the store %s", (url, store) => {
  expect(table.copiesAt([url])).toEqual([{ store, key: "k" }]);
});

test("a URL with no region, or a dashed one, finds its bucket in Oregon", () => {
  for (const host of ["s3.amazonaws.com", "s3-us-west-2.amazonaws.com"]) {
    expect(table.copiesAt([`https://${host}/aptrust.preservation.oregon/k`])).toEqual([
      { store: "cold", key: "k" },
    ]);
  }
});

test("copies come best first and once each, with those in no known bucket last", () => {
  const urls = [
    "https://user:secret@elsewhere.example/aptrust.preservation.storage/k",
    "https://s3.amazonaws.com/aptrust.preservation.oregon/k",
    "not a URL",
    "https://s3.amazonaws.com/aptrust-wasabi-or/k",
    "https://s3.amazonaws.com/aptrust.preservation.storage/k",
    "https://s3.us-east-1.amazonaws.com/aptrust.preservation.storage/k",
  ];
  const expected = [
    { store: "warm", key: "k" },
    { store: "cold", key: "k" },
    { store: "(no bucket)", key: "not a URL" },
    { store: "elsewhere.example/aptrust.preservation.storage", key: "k" },
    { store: "s3.amazonaws.com/aptrust-wasabi-or", key: "k" },
  ];

  expect(table.copiesAt(urls)).toEqual(expected);
  expect(table.copiesAt(urls.toReversed())).toEqual(expected);
});
