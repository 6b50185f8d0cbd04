import { expect, test } from "vitest";
import { sendError, startFaultProxy } from "../../../../test-support/fault-proxy.js";
import { startMoto } from "../../../../test-support/servers.js";
import { openSite, until, useServers } from "./harness.js";

const servers = useServers({ s3: startMoto });
const FILES = { "bag-info.txt": "Source-Organization: Example College\n", "data/a": "a", "data/b": "b" };
const HASTY = { RESTORE_THAW_POLL: "50ms", RESTORE_RETRY_DELAY: "50ms", RESTORE_PATIENCE: "1ms" };
const THAW = { method: "POST", path: "?restore" };

const thaws = (site) =>
  site.proxy.requests.filter(({ method, url }) => method === "POST" && url.includes("?restore"));

async function withColdObject(files = FILES) {
  const site = await openSite(servers);
  return { site, object: await site.deposit("cold", files, { cold: true }) };
}

async function expectOneFollowUp(site, id, action) {
  expect(await site.ending(id)).toMatchObject({
    status: "Success",
    note: "Object example.edu/cold restored from Glacier to S3.",
  });
  expect(await site.ending(id + 1)).toMatchObject({ action, status: "Success" });
  expect(site.registry.items()).toHaveLength(2);
  expect(site.registry.mails()).toHaveLength(1);
}

test("a slow thaw is requested once for each file, looked at as long as it takes, and then bagged", async () => {
  const { site, object } = await withColdObject();
  // moto thaws at once.
  const slowness = site.proxy.add({
    method: "HEAD",
    when: ({ url }) => thaws(site).some((thaw) => thaw.url.split("?")[0] === url.split("?")[0]),
    replyHeaders: { "x-amz-restore": 'ongoing-request="true"' },
  });
  const daemon = await site.startDaemon({ args: ["-requeue-timeout", "50ms"] });
  const id = await site.request({ object });

  await until(() => daemon.logs.filter(({ outcome }) => outcome === "wait").length > 10);
  expect(site.registry.items()).toMatchObject([
    { status: "Started", retry: true, needs_admin_review: false },
  ]);
  expect(thaws(site)).toHaveLength(3);
  slowness.remove();

  await expectOneFollowUp(site, id, "Restore Object");
  await site.validBag("cold.tar");
  expect(daemon.output).not.toMatch(/Signature|Credential/);
});

test("an object of one file is restored from Glacier", async () => {
  const { site, object } = await withColdObject({ "data/only": "one" });
  await site.startDaemon({ env: HASTY });

  await expectOneFollowUp(site, await site.request({ object }), "Restore Object");

  expect(await (await site.validBag("cold.tar"))("data/only")).toBe("one");
});

test("a request for one file thaws that file alone, through the configured host whatever its URL names", async () => {
  const { site, object } = await withColdObject();
  const file = `${object}/data/b`;
  const url = `https://s3-us-east-2.amazonaws.com/${site.buckets.glacier}/${site.keyOf(file)}`;
  site.registry.change("files", file, { storage_records: [{ url }] });
  await site.startDaemon({ env: HASTY });

  await expectOneFollowUp(site, await site.request({ file }), "Restore File");

  expect(String(await site.download(file))).toBe("b");
  expect(thaws(site)).toHaveLength(1);
});

test("a missing file or a refused thaw is reported, and not taken for a thaw under way", async () => {
  const { site, object } = await withColdObject();
  site.registry.addFile(object, { path: "data/lost", content: "x", bucketUrls: [site.bucketUrl("glacier")] });
  await site.startDaemon({ env: HASTY });

  const lost = await site.ending(await site.request({ object }));
  const forbidden = await site.deposit("forbidden", FILES, { cold: true });
  site.proxy.add({ ...THAW, respond: (_, response) => sendError(response, 403, "AccessDenied") });
  const refused = await site.ending(await site.request({ object: forbidden }));

  expect(lost).toMatchObject({ status: "Failed", note: expect.stringContaining("data/lost") });
  expect(refused).toMatchObject({ needs_admin_review: true, note: expect.stringContaining("AccessDenied") });
  expect(site.registry.items()).toHaveLength(2);
});

test("a thaw request that gets no answer is cut and sent again", async () => {
  const { site, object } = await withColdObject({ "data/only": "one" });
  site.proxy.add({ ...THAW, fault: "stall", times: 1 });
  await site.startDaemon({ env: { ...HASTY, RESTORE_STALL_TIMEOUT: "2s" } });

  await expectOneFollowUp(site, await site.request({ object }), "Restore Object");
});

test("the handover outlasts a failed create, a lost reply and a failed publish, and is made once", async ({
  onTestFinished,
}) => {
  const { site, object } = await withColdObject();
  const statuses = [];
  const before = () => statuses.push(site.registry.item(1).status);
  site.registry.fault({ path: "/items/create", status: 503, times: 4, before });
  site.registry.fault({ path: "/items/create", fault: "lose-reply", times: 1, before });
  const nsqProxy = await startFaultProxy(site.nsq.httpUrl);
  onTestFinished(() => nsqProxy.stop());
  const outage = nsqProxy.add({ path: `/pub?topic=${site.topics.bag}`, fault: "reset", times: 2 });
  await site.startDaemon({ args: ["bag", "glacier"], env: { ...HASTY, NSQ_URL: nsqProxy.endpoint } });

  await expectOneFollowUp(site, await site.request({ object }), "Restore Object");

  expect([statuses.length, outage.hits]).toEqual([5, 2]);
  expect(statuses).not.toContain("Success");
});
