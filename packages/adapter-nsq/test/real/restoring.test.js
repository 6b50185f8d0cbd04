import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { generatedBlob } from "../../../../test-support/registry-stand-in.js";
import { openSite, until, useServers } from "./harness.js";

const servers = useServers();
const MiB = 1024 * 1024;
const FILES = {
  "bag-info.txt": "Source-Organization: Example College\n",
  "data/a b+c.txt": "first",
  "data/café/empty": "",
};

test("a bag and a file are restored, mailed once each, and counted", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", FILES);
  const file = `${object}/data/a b+c.txt`;
  const daemon = await site.startDaemon({ env: { RESTORE_HTTP_PORT: "0" } });

  const [bagItem, fileItem] = [await site.request({ object }), await site.request({ file })];

  const bucket = site.bucketUrl("restore");
  const ended = { status: "Success", stage: "Resolve", needs_admin_review: false, node: "", pid: 0 };
  expect(await site.ending(bagItem)).toMatchObject({
    ...ended,
    note: `Object ${object} restored to ${bucket}/photos.tar.`,
    outcome: "Bag restoration complete",
  });
  expect(await site.ending(fileItem)).toMatchObject({
    ...ended,
    note: `File ${file} restored to ${bucket}/${file}.`,
  });
  expect(String(await site.download(file))).toBe("first");
  const read = await site.validBag("photos.tar");
  expect(await read("data/a b+c.txt")).toBe("first");
  expect(JSON.parse(await read("PremisEvents.json"))).toHaveLength(1 + 3);

  await daemon.logged({ kind: "bag", outcome: "done" });
  await daemon.logged({ kind: "file", outcome: "done" });
  const { http } = await daemon.logged({ msg: "Started." });
  const metrics = await (await fetch(`http://${http.address}:${http.port}/metrics`)).text();
  expect(metrics).toMatch(/^bagback_messages_total\{kind="bag",outcome="done"\} [1-9]/m);
  expect(metrics).toContain('bagback_restored_bytes_total{kind="file"} 5\n');
  expect(await daemon.stop()).toBe(0);
  expect(site.registry.mails()).toHaveLength(2);
  expect(daemon.output).toContain("To keep their keys, set RESTORE_BAG_KEY=identifier.");
});

test("the other key styles give the Go workers' bag key, and a file key with no institution", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", FILES);
  const daemon = await site.startDaemon({ env: { RESTORE_BAG_KEY: "identifier", RESTORE_FILE_KEY: "name" } });

  await site.ending(await site.request({ object }));
  await site.ending(await site.request({ file: `${object}/bag-info.txt` }));

  expect((await site.delivered()).keys).toEqual(["example.edu/photos.tar", "photos/bag-info.txt"]);
  expect(daemon.output).not.toContain("To keep their keys");
});

test("the bag role takes the segments of a large bag with no more set-up", async () => {
  const site = await openSite(servers);
  const large = Object.fromEntries(
    ["a", "b", "c"].map((name) => [`data/${name}`, Buffer.alloc(6 * MiB, name)]),
  );
  const object = await site.deposit("large", large);
  const daemon = await site.startDaemon({ args: ["bag"], env: { RESTORE_SEGMENT_BYTES: "6MiB" } });

  expect(await site.ending(await site.request({ object }))).toMatchObject({ status: "Success" });

  await daemon.logged({ kind: "segment", outcome: "done" });
  await site.validBag("large.tar");
});

test("a bag larger than the Go workers' buffer is restored within their task's 512 MB", async () => {
  const site = await openSite(servers);
  const { key, content } = generatedBlob(0, 16 * MiB);
  await site.put("standard", key, content);
  const generate = { count: 36, size: content.length, distinct: 1, bucketUrl: site.bucketUrl("standard") };
  const { identifier: object } = site.registry.addObject({ identifier: "example.edu/large", generate });
  const daemon = await site.startDaemon({ env: { S3_AWS_HOST: servers.s3.endpoint } });

  expect(await site.ending(await site.request({ object }))).toMatchObject({ status: "Success" });

  const status = await readFile(`/proc/${daemon.child.pid}/status`, "utf8");
  expect(Number(/VmHWM:\s*(\d+) kB/.exec(status)[1]) * 1024).toBeLessThan(512e6);
});

test("progress reaches the Registry while a bag is restored", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", FILES);
  const { release } = site.holdReadsOf(`${object}/data/a b+c.txt`);
  const daemon = await site.startDaemon({ env: { RESTORE_PROGRESS_INTERVAL: "100ms" } });

  const id = await site.request({ object });

  await until(() => site.registry.item(id).note.startsWith("Restoring: "));
  expect(site.registry.item(id)).toMatchObject({ status: "Started", pid: daemon.child.pid });
  release();
  expect(await site.ending(id)).toMatchObject({ status: "Success" });
});

test("a file deleted during the listing leaves a bag with every other file", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", { "data/gone": "soon" });
  const { key, content } = generatedBlob(0, 8);
  await site.put("standard", key, content);
  const file = { uuid: key, content, bucketUrls: [site.bucketUrl("standard")] };
  for (let n = 0; n < 1001; n++) site.registry.addFile(object, { ...file, path: `data/${n}` });
  const before = () => site.registry.change("files", `${object}/data/gone`, { state: "D" });
  site.registry.fault({ path: /\/files\?.*&page=2/, times: 1, before });
  await site.startDaemon({ env: { S3_AWS_HOST: servers.s3.endpoint } });

  expect(await site.ending(await site.request({ object }))).toMatchObject({ status: "Success" });

  const manifest = await (await site.validBag("photos.tar"))("manifest-md5.txt");
  expect(manifest.match(/ data\/\d+\n/g)).toHaveLength(1001);
  expect(manifest).not.toContain("data/gone");
});

test("a body that is no id, and an unknown id, are logged and finished", async () => {
  const site = await openSite(servers);
  const daemon = await site.startDaemon({ args: ["bag"] });

  for (const body of ["nonsense\n\u001b[31m", "-1", "999"]) await site.publish("bag", body);

  await until(() => daemon.logs.filter(({ outcome }) => outcome === "skipped").length === 3);
  await site.drained("bag");
  expect(site.registry.requests()).toHaveLength(1);
});

test("an item on the wrong topic does not stay Pending", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", FILES);
  const misplaced = site.registry.addItem({ file: `${object}/bag-info.txt` });
  const senseless = site.registry.addItem({ object, action: "Restore File" });
  await site.startDaemon({ args: ["bag", "file"] });

  await site.publish("bag", misplaced.id);
  await site.publish("file", senseless.id);

  expect(await site.ending(misplaced.id)).toMatchObject({ status: "Success" });
  expect(await site.ending(senseless.id)).toMatchObject({ status: "Cancelled", needs_admin_review: true });
});

test("one sweep queues every forgotten item, past the first hundred, and the next queues none", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", FILES);
  const ids = Array.from({ length: 120 }, () => String(site.registry.addItem({ object }).id));
  const sweep = async () => {
    const daemon = site.spawn({ args: ["-run-once"], env: { LOG_DIR: "~/logs", LOG_LEVEL: "INFO" } });
    expect(await daemon.exited).toBe(0);
    const log = await readFile(join(site.folder, "logs", "bagback-nsq.log"), "utf8");
    return JSON.parse(log.trim().split("\n").at(-1)).queued;
  };

  expect((await sweep()).sort()).toEqual(ids.sort());
  expect(await sweep()).toEqual([]);
});

test("the daemon sweeps again and again, so an item that was never queued is restored", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", FILES);
  const daemon = await site.startDaemon({ env: { APT_QUEUE_INTERVAL: "200ms" } });
  await daemon.logged({ msg: "Swept." });

  const { id } = site.registry.addItem({ object });

  expect(await site.ending(id)).toMatchObject({ status: "Success" });
});
