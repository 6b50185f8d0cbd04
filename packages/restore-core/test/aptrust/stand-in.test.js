import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { corpora, hasCorpora } from "../../../../test-support/peers.js";
import {
  DEPOSITOR,
  generatedBlob,
  spawnRegistry,
  startRegistry,
} from "../../../../test-support/registry-stand-in.js";
import { digestsOf } from "../../../../test-support/registry-stand-in-rows.js";
import { all, clientOf, connect } from "./support.js";

const ask = (server, path, { headers, ...request } = {}) =>
  fetch(server.url + path, {
    headers: { "x-pharos-api-user": server.user, "x-pharos-api-key": server.key, ...headers },
    ...request,
  });

/** Rebuilds the recorded Registry's tables from its replies, leaving out what it derives. */
function loadRecorded({ records }, exchanges) {
  const reply = (about) => exchanges.find((exchange) => exchange.about === about).reply;
  const without = (row, pattern) =>
    Object.fromEntries(Object.entries(row).filter(([name]) => !pattern.test(name)));
  records.institutions.push(reply("institution"));
  records.objects.push(without(reply("object by id"), /^institution_(?!id$)|count$|size$/));
  records.files.push(...reply("active files, page 1").results, ...reply("active files, page 2").results);
  records.files.push(reply("deleted file"));
  records.events.push(without(reply("object-level events only").results[0], /_identifier$|_name$/));
  const request = reply("request a restore");
  records.addItem({ object: request.intellectual_object_id, id: request.id - 1, action: "Ingest" });
}

// Times of the recording's own day, and of this run, have fractions of a second.
const timeless = (value) => JSON.parse(JSON.stringify(value).replace(/"[\d-]+T[\d:]+\.\d+Z"/g, '"(now)"'));

test.skipIf(!hasCorpora)("the stand-in gives every reply recorded from the real Registry", async () => {
  const exchanges = JSON.parse(readFileSync(join(corpora, "registry-replies.json"), "utf8"));
  const { server } = await connect();
  loadRecorded(server, exchanges);
  const credentials = {
    "wrong key": { "x-pharos-api-key": "wrong" },
    "no credentials": { "x-pharos-api-user": "", "x-pharos-api-key": "" },
    "not an admin": { "x-pharos-api-user": DEPOSITOR },
  };

  expect(exchanges.length).toBeGreaterThan(30);
  for (const { about, method, path, body, rawBody, status, reply } of exchanges) {
    const request = { method, body: rawBody ?? JSON.stringify(body), headers: credentials[about] };
    const response = await ask(server, path, request);
    expect.soft([response.status, timeless(await response.json())], about).toEqual([status, timeless(reply)]);
  }
  expect(server.mails()).toEqual([
    { itemId: 54, url: "https://s3.amazonaws.com/aptrust.restore.test.test.edu/maps.tar" },
  ]);
});

test("the stand-in skips rows past a page of 1,000, and drops a blank filter", async () => {
  const { server } = await connect();
  server.addObject({ identifier: "a.edu/one", files: [{ path: "data/a" }] });
  const { id } = server.addObject({
    identifier: "b.edu/two",
    generate: { count: 1502, events: 0, distinct: 1 },
  });
  const list = async (query) => (await (await ask(server, `/admin-api/v3/files?${query}`)).json()).results;

  expect(await list(`intellectual_object_id=${id}&sort=id&per_page=1500&page=2`)).toHaveLength(2);
  expect(await list("intellectual_object_id=")).toMatchObject([{ identifier: "a.edu/one/data/a" }]);
});

test("the stand-in publishes a request before its last save, which wipes a quick worker's claim", async () => {
  const seen = [];
  const server = await startRegistry({
    publish(topic, id) {
      seen.push([topic, server.item(id).queued_at]);
      server.change("items", id, { status: "Started" });
    },
  });
  onTestFinished(() => server.stop());
  server.addObject({ identifier: "a.edu/cold", storage_option: "Glacier-OH" });

  const { id } = await server.requestRestore({ object: "a.edu/cold" });

  expect(seen).toEqual([["restore_glacier", "0001-01-01T00:00:00Z"]]);
  expect(server.item(id)).toMatchObject({ status: "Pending", queued_at: expect.stringMatching(/^2/) });
});

test("the stand-in serves the last of a million generated files from a process of its own", async () => {
  const server = await spawnRegistry({ realCost: true });
  onTestFinished(() => server.stop());
  const generate = { count: 1_000_000, size: 16, distinct: 7 };
  const { id } = await server.addObject({ identifier: "a.edu/many", generate });
  const client = clientOf(server);

  const query = `intellectual_object_id=${id}&sort=id&per_page=10&page=100000`;
  const { count, next, results } = await (await ask(server, `/admin-api/v3/files?${query}`)).json();

  const { key, content } = generatedBlob(999_999 % 7, 16);
  expect([count, next, results[9].uuid]).toEqual([1_000_000, "", key]);
  expect(results[9].checksums[0].digest).toBe(digestsOf(content).md5);
  expect(await all(client.listEvents(await client.getObject("a.edu/many")))).toHaveLength(1);
});
