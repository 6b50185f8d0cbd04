import { expect, test } from "vitest";
import { sendError } from "../../../../test-support/fault-proxy.js";
import { openSite, until, useServers } from "./harness.js";

const servers = useServers();
const FILES = { "data/a.txt": "first", "data/b.txt": "second" };
const HASTY = { RESTORE_PATIENCE: "1ms", RESTORE_RETRY_DELAY: "50ms" };

async function withObject() {
  const site = await openSite(servers);
  const object = await site.deposit("photos", FILES);
  return { site, object, file: `${object}/data/b.txt` };
}

const retries = (daemon) => daemon.logs.filter(({ outcome }) => outcome === "retry");

test("a damaged file ends in Failed, and leaves no bag and no open upload", async () => {
  const { site, object, file } = await withObject();
  await site.put("standard", site.keyOf(file), "sec0nd");
  await site.startDaemon();

  const item = await site.ending(await site.request({ object }));

  expect(item).toMatchObject({ status: "Failed", needs_admin_review: true, node: "" });
  expect(item.note).toContain("data/b.txt");
  expect(await site.delivered()).toEqual({ keys: [], uploads: [] });
  expect(site.registry.mails()).toEqual([]);
});

test("a single file that is missing, or in no known bucket, fails at the first try", async () => {
  const { site, object } = await withObject();
  site.registry.addFile(object, { path: "lost", content: "x", bucketUrls: [site.bucketUrl("standard")] });
  site.registry.addFile(object, {
    path: "strayed",
    content: "x",
    bucketUrls: [`${site.registry.url}/elsewhere`],
  });
  const daemon = await site.startDaemon({ env: HASTY });

  const lost = await site.ending(await site.request({ file: `${object}/lost` }));
  expect([lost.status, retries(daemon)]).toEqual(["Failed", []]);
  const strayed = await site.ending(await site.request({ file: `${object}/strayed` }));

  expect(strayed).toMatchObject({ needs_admin_review: true, note: expect.stringContaining("/elsewhere") });
  expect(site.registry.requests().filter(({ url }) => url.startsWith("/elsewhere"))).toEqual([]);
});

test("attempts are counted and paced by the Go flags, and Requeue starts them afresh", async () => {
  const { site, object } = await withObject();
  const denial = site.proxy.add({
    path: site.buckets.restore,
    respond: (_, response) => sendError(response, 403, "AccessDenied"),
  });
  // At the default wait of a minute, seven tries would take an hour.
  await site.startDaemon({ args: ["bag", "-max-attempts", "7", "-requeue-timeout=10ms"] });
  const id = await site.request({ object });

  expect(await site.ending(id)).toMatchObject({
    status: "Started",
    needs_admin_review: true,
    note: expect.stringContaining("Will not retry: failed 7 times."),
  });
  await site.drained("bag");

  denial.remove();
  await site.registry.requeue(id);
  expect(await site.ending(id)).toMatchObject({ status: "Success", needs_admin_review: false });
});

test("a failed listing page or a broken read does not fail a bag", async () => {
  const { site, object, file } = await withObject();
  site.registry.fault({ path: "/files?", status: 502, times: 4 });
  site.proxy.add({ method: "GET", path: site.keyOf(file), fault: "reset-down", times: 1 });
  await site.startDaemon({ env: HASTY });

  expect(await site.ending(await site.request({ object }))).toMatchObject({ status: "Success" });
  await site.validBag("photos.tar");
});

test("no work starts until its claim is saved, and Success is saved until it lands, once", async () => {
  const { site, object } = await withObject();
  const touched = () => site.proxy.requests.filter(({ url }) => url.includes(site.buckets.standard)).length;
  const touchedUnclaimed = [];
  const before = () => touchedUnclaimed.push(touched());
  site.registry.fault({ method: "PUT", body: '"Success"', status: 503, times: 4 });
  site.registry.fault({ method: "PUT", body: '"Success"', fault: "lose-reply", times: 1 });
  site.registry.fault({ method: "PUT", status: 503, times: 4, before });
  await site.startDaemon({ args: ["bag"], env: HASTY });

  expect(await site.ending(await site.request({ object }))).toMatchObject({ status: "Success" });

  await site.drained("bag");
  expect(touchedUnclaimed).toEqual([0, 0, 0, 0]);
  expect(site.registry.mails()).toHaveLength(1);
});

test("the Registry's late save does not undo a finished restore, or run it again", async () => {
  const { site, object } = await withObject();
  await site.startDaemon({ args: ["bag"] });

  const id = await site.request({ object, lateSave: site.ending(1) });

  expect(await site.ending(id)).toMatchObject({ status: "Success" });
  const completions = site.proxy.requests.filter(
    ({ method, url }) => method === "POST" && url.includes("uploadId"),
  );
  expect(completions).toHaveLength(1);
});

test.each([
  ["the Registry is in maintenance", (site) => site.registry.fault({ fault: "maintenance" })],
  ["the Registry does not answer", (site) => site.registry.fault({ fault: "stall" })],
  ["S3 is down", (site) => site.proxy.add({ fault: "reset" })],
])("while %s, an item waits for more tries than it has attempts", async (_, breakDown) => {
  const { site, object } = await withObject();
  breakDown(site);
  const env = { ...HASTY, RESTORE_REGISTRY_TIMEOUT: "300ms" };
  const daemon = await site.startDaemon({ args: ["bag", "-max-attempts=1"], env });
  const id = await site.request({ object });

  await until(() => retries(daemon).length >= 2);
  site.registry.clearFaults();
  site.proxy.clear();

  expect(await site.ending(id)).toMatchObject({ status: "Success" });
});

test("keys reach neither the log nor a note, even when a server repeats them", async () => {
  const { site, object } = await withObject();
  const { S3_AWS_KEY, S3_AWS_SECRET, PRESERV_REGISTRY_API_KEY } = site.settings;
  site.registry.fault({ status: 401, reply: { Error: `Bad key ${PRESERV_REGISTRY_API_KEY}` }, times: 1 });
  const daemon = await site.startDaemon({
    args: ["bag"],
    env: { ...HASTY, S3_AWS_SECRET: `${S3_AWS_SECRET}-wrong` },
  });
  const id = await site.request({ object });
  await until(() => retries(daemon).length >= 2);
  await daemon.stop();
  const complaint = `<Error><Code>InvalidAccessKeyId</Code><AWSAccessKeyId>${S3_AWS_KEY}</AWSAccessKeyId></Error>`;
  const respond = (request, response) => request.resume() && response.writeHead(403).end(complaint);
  site.proxy.add({ path: site.buckets.restore, respond });
  await site.startDaemon({ args: ["bag"], env: HASTY });

  await site.ending(id);

  const said = site.output + JSON.stringify(site.registry.requests());
  for (const key of [S3_AWS_KEY, S3_AWS_SECRET, PRESERV_REGISTRY_API_KEY]) expect(said).not.toContain(key);
});
